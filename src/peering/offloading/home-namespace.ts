import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import { binding, ensure } from "../../kube/ensure.ts";
import { namespaces } from "../../kube/resources.ts";
import type { KubeObject } from "../../kube/types.ts";
import { accountOf } from "../nodes/rights.ts";
import type { Plane, World } from "../plane.ts";

// What an offloaded namespace gets on the consumer.

export const agentsBinding = "twinlet-agents";

export function isLabelled({ namespaces: all }: World, name: string): boolean {
  return !!all.get({ name })?.metadata.labels?.[peeringLabels.offloaded];
}

/** The first label brings a namespace's pods to our webhook. The second is Liqo's, for whatever selects on it. */
export async function labelNamespace(
  { client, world }: Plane,
  name: string,
  offloading: NamespaceOffloading | undefined,
): Promise<undefined> {
  const wanted = {
    [peeringLabels.offloaded]: offloading ? "true" : null,
    [peeringLabels.schedulingEnabled]: offloading && offloading.spec.podOffloadingStrategy !== "Local" ? "true" : null,
  };
  const present = world.namespaces.get({ name })?.metadata.labels ?? {};
  if (Object.entries(wanted).every(([key, value]) => (present[key] ?? null) === value)) return;
  world.namespaces.assume(await client.patch(namespaces, { name }, "merge", { metadata: { labels: wanted } }));
}

export async function admitAgents(
  { roleBindings }: World,
  namespace: string,
  nodes: readonly KubeObject[],
): Promise<void> {
  const ref = { namespace, name: agentsBinding };
  const current = roleBindings.get(ref);
  const subjects = nodes.map(accountOf).sort((a, b) => (a.name < b.name ? -1 : 1));
  if (subjects.length > 0) await ensure(roleBindings, binding(ref, "twinlet-node-namespace", subjects));
  else if (current) await roleBindings.delete(current);
}
