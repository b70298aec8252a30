import { LRUCache } from "lru-cache";
import type { Client, Scope } from "../kube/client.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { pathOf, resource, serviceAccounts } from "../kube/resources.ts";
import type { KubeObject, Pod } from "../kube/types.ts";
import type { TokenSource } from "../translate/tokens.ts";
import { bundleQuery, mergedAnchors, type BundleSource } from "../translate/trust-bundles.ts";

/** Reads the contents of a pod's projected volumes from the consumer. */
export interface PodData {
  token(pod: Pod, source: TokenSource): Promise<{ readonly value: string; readonly lifetimeSeconds: number }>;
  /** As PEM. Undefined if no bundle matches a source that is not optional. */
  trustAnchors(source: BundleSource): Promise<string | undefined>;
}

interface TrustBundle extends KubeObject {
  readonly spec: { readonly trustBundle: string };
}

const bundleVersions = ["v1", "v1beta1", "v1alpha1"].map((version) =>
  resource<TrustBundle>(`certificates.k8s.io/${version}`, "ClusterTrustBundle", "clustertrustbundles"),
);
/** The default volume asks for this lifetime, which lets an API server issue a token that lasts a year. */
const extendableSeconds = 3607;

export function podDataFrom(client: Client): PodData {
  // Bundles are read on demand and not watched, so a node whose pods use none pays nothing.
  const recentBundles = new LRUCache<string, TrustBundle[], Scope>({
    max: 100,
    // Long enough that the replicas of one workload share a request.
    ttl: 2000,
    ttlAutopurge: true,
    ignoreFetchAbort: true,
    fetchMethod: async (_key, _stale, { context }) => {
      for (const kind of bundleVersions) {
        const bundles = await ignoreStatus(client.list(kind, context), 404);
        if (bundles) return bundles;
      }
      return [];
    },
  });
  return {
    async trustAnchors(source) {
      const query = bundleQuery(source);
      const bundles = (query && (await recentBundles.fetch(JSON.stringify(query), { context: query }))) ?? [];
      if (bundles.length === 0 && !source.optional) return undefined;
      return mergedAnchors(bundles.map(({ spec }) => spec.trustBundle));
    },
    async token({ metadata, spec }, { audience, expirationSeconds = 3600 }) {
      const { namespace, name, uid } = metadata;
      const reply = await client.request<{ spec: { expirationSeconds: number }; status: { token: string } }>({
        method: "POST",
        path: pathOf(serviceAccounts, { namespace, name: spec.serviceAccountName || "default", subresource: "token" }),
        body: {
          spec: {
            audiences: audience ? [audience] : undefined,
            expirationSeconds: expirationSeconds === extendableSeconds ? 3600 : expirationSeconds,
            boundObjectRef: { apiVersion: "v1", kind: "Pod", name, uid },
          },
        },
      });
      return { value: reply.status.token, lifetimeSeconds: reply.spec.expirationSeconds };
    },
  };
}
