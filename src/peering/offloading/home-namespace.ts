import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import { binding, ensure } from "../../kube/ensure.ts";
import { namespaces } from "../../kube/resources.ts";
import type { KubeObject } from "../../kube/types.ts";
import type { PeeringContext, Caches } from "../context.ts";
import { accountOf } from "../nodes/permissions.ts";

// What an offloaded namespace gets on the consumer.

export const agentsBinding = "twinlet-agents";

export function isLabelled({ namespaces: all }: Caches, name: string): boolean {
  return !!all.get({ name })?.metadata.labels?.[peeringLabels.offloaded];
}

/** Sets or removes two labels: the one that the pod webhook selects on, and Liqo's, which other tools may select on. */
export async function labelNamespace(
  { client, caches }: PeeringContext,
  name: string,
  offloading: NamespaceOffloading | undefined,
): Promise<undefined> {
  const wanted = {
    [peeringLabels.offloaded]: offloading ? "true" : null,
    [peeringLabels.schedulingEnabled]: offloading && offloading.spec.podOffloadingStrategy !== "Local" ? "true" : null,
  };
  const present = caches.namespaces.get({ name })?.metadata.labels ?? {};
  if (Object.entries(wanted).every(([key, value]) => (present[key] ?? null) === value)) return;
  caches.namespaces.assume(await client.patch(namespaces, { name }, "merge", { metadata: { labels: wanted } }));
}

export async function ensureAgentsBinding(
  { roleBindings }: Caches,
  namespace: string,
  nodes: readonly KubeObject[],
): Promise<void> {
  const ref = { namespace, name: agentsBinding };
  const current = roleBindings.get(ref);
  const subjects = nodes.map(accountOf).sort((a, b) => (a.name < b.name ? -1 : 1));
  if (subjects.length > 0) await ensure(roleBindings, binding(ref, "twinlet-node-namespace", subjects));
  else if (current) await roleBindings.delete(current);
}
