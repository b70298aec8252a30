import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import { binding, ensureOrDelete, mergePatch } from "../../kube/ensure.ts";
import type { KubeObject } from "../../kube/types.ts";
import type { Caches, PeeringContext } from "../context.ts";
import { accountOf } from "../nodes/permissions.ts";

// What an offloaded namespace gets on the consumer.

export const agentsBinding = "twinlet-agents";

export function isLabelled({ namespaces: all }: Caches, name: string): boolean {
  return !!all.get({ name })?.metadata.labels?.[peeringLabels.offloaded];
}

/** Sets or removes two labels: the one that the pod webhook selects on, and Liqo's, which other tools may select on. */
export async function labelNamespace(
  { caches }: PeeringContext,
  name: string,
  offloading: NamespaceOffloading | undefined,
): Promise<undefined> {
  const wanted = {
    [peeringLabels.offloaded]: offloading ? "true" : null,
    [peeringLabels.schedulingEnabled]: offloading && offloading.spec.podOffloadingStrategy !== "Local" ? "true" : null,
  };
  const present = caches.namespaces.get({ name })?.metadata.labels ?? {};
  if (Object.entries(wanted).every(([key, value]) => (present[key] ?? null) === value)) return;
  await mergePatch(caches.namespaces, { name }, { metadata: { labels: wanted } });
}

export async function ensureAgentsBinding(
  { roleBindings }: Caches,
  namespace: string,
  nodes: readonly KubeObject[],
): Promise<void> {
  const subjects = nodes.map(accountOf).sort((a, b) => (a.name < b.name ? -1 : 1));
  const wanted = binding({ namespace, name: agentsBinding }, "twinlet-node-namespace", subjects);
  await ensureOrDelete(roleBindings, wanted, subjects.length > 0);
}
