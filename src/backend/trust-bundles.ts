import { LRUCache } from "lru-cache";
import type { Client, Scope } from "../kube/client.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { resource } from "../kube/resources.ts";
import type { KubeObject } from "../kube/types.ts";
import { bundleQuery, mergedAnchors } from "../translate/trust-bundles.ts";
import type { PodData } from "./backend.ts";

interface TrustBundle extends KubeObject {
  readonly spec: { readonly trustBundle: string };
}

const kinds = ["v1", "v1beta1", "v1alpha1"].map((version) =>
  resource<TrustBundle>(`certificates.k8s.io/${version}`, "ClusterTrustBundle", "clustertrustbundles"),
);
/** Long enough that the replicas of one workload share a request. */
const freshMs = 2000;

/** Reads the consumer's ClusterTrustBundles on demand, so a node whose pods use none pays nothing. */
export function trustAnchorReader(client: Client): PodData["trustAnchors"] {
  const found = new LRUCache<string, TrustBundle[], Scope>({
    max: 100,
    ttl: freshMs,
    ttlAutopurge: true,
    ignoreFetchAbort: true,
    fetchMethod: async (_key, _stale, { context }) => {
      for (const kind of kinds) {
        const bundles = await ignoreStatus(client.list(kind, context), 404);
        if (bundles) return bundles;
      }
      return [];
    },
  });
  return async (source) => {
    const query = bundleQuery(source);
    const bundles = (query && (await found.fetch(JSON.stringify(query), { context: query }))) ?? [];
    if (bundles.length === 0 && !source.optional) return undefined;
    return mergedAnchors(bundles.map(({ spec }) => spec.trustBundle));
  };
}
