import type { Client } from "../kube/client.ts";
import { pathOf, serviceAccounts } from "../kube/resources.ts";
import type { PodData } from "./backend.ts";
import { trustAnchorReader } from "./trust-bundles.ts";

/** The default volume's lifetime, which an API server takes as leave to issue a token that lasts a year. */
const extendableSeconds = 3607;
const dayMs = 24 * 3600 * 1000;
/** How often a kubelet refreshes a pod's volumes. */
export const rereadBundlesMs = 60_000;

export function homeData(client: Client): PodData {
  return {
    trustAnchors: trustAnchorReader(client),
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

/** A kubelet's rule, spread a little so that pods which started together do not renew together. */
export function renewalTime(issuedAt: number, lifetimeMs: number): number {
  return issuedAt + Math.min(lifetimeMs * 0.8, dayMs) * (1 - Math.random() / 20);
}
