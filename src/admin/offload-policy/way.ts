import { labels } from "../../api/names.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { names, peeringLabels } from "../../api/peering-names.ts";
import { offloadings } from "../../api/resources.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { isRecord } from "../../kube/objects.ts";
import { deployments, mutatingWebhooks, namespaces } from "../../kube/resources.ts";
import type { Deployment, Webhooks } from "../../kube/types.ts";
import type { AdminCluster } from "../cluster.ts";

// A namespace is offloaded either by a controller, through a NamespaceOffloading, or by an admission policy.

export const ways = ["controller", "policy"] as const;
export type Way = (typeof ways)[number];

/** The way in which these namespaces are offloaded already, or else the controller's if there is one. */
export async function detectWay(cluster: AdminCluster, chosen: readonly string[]): Promise<Way> {
  const found = await cluster.listIfServed(offloadings, { namespace: chosen[0], metadataOnly: true });
  if (!found) return "policy";
  if (found.length > 0) return "controller";
  if ((await underPolicy(cluster, chosen)).length > 0) return "policy";
  return (await mayHaveController(cluster)) ? "controller" : "policy";
}

/** The CRDs alone prove nothing: an agent can run from a VirtualNode, and an uninstall keeps them. */
async function mayHaveController(cluster: AdminCluster): Promise<boolean> {
  const configurations = await ignoreStatus(cluster.client.list(mutatingWebhooks, {}), 403);
  // Someone who may not read webhooks is unlikely to be allowed to write a policy.
  if (!configurations) return true;
  if (configurations.some(isOursOrLiqos)) return true;
  // A controller that has just been installed has not registered its webhooks yet.
  return (await installedDeployments(cluster)).some(({ metadata }) => metadata.name === "twinlet-controller");
}

function isOursOrLiqos({ webhooks = [] }: Partial<Webhooks>): boolean {
  return webhooks.some((hook) => isRecord(hook) && /^pod-placement\.twinlet\.dev$|\.liqo\.io$/.test(String(hook.name)));
}

/** The Deployments of the chart, in any namespace. Empty if the user may not list those. */
export async function installedDeployments({ client }: AdminCluster): Promise<Deployment[]> {
  const scope = { labelSelector: `${peeringLabels.partOf}=twinlet`, metadataOnly: true };
  return (await ignoreStatus(client.list(deployments, scope), 403)) ?? [];
}

/** Those of the namespaces that have a policy's label. A namespace that the user may not read counts as having none. */
export async function underPolicy(cluster: AdminCluster, chosen: readonly string[]): Promise<string[]> {
  const labelled: string[] = [];
  for (const name of chosen) {
    const namespace = await ignoreStatus(cluster.client.get(namespaces, { name }), 403);
    if (namespace?.metadata.labels?.[labels.offloading] !== undefined) labelled.push(name);
  }
  return labelled;
}

export async function offloadingIn(cluster: AdminCluster, namespace: string): Promise<NamespaceOffloading | undefined> {
  const scope = { namespace, fieldSelector: `metadata.name=${names.offloading}` };
  return (await cluster.listIfServed(offloadings, scope))?.[0];
}
