import { isVirtualClass } from "../../api/claim-class.ts";
import { labels } from "../../api/names.ts";
import { namespaces, nodes, pods, storageClasses, volumeClaims } from "../../kube/resources.ts";
import { conditionOf } from "../../kube/status.ts";
import type { Node } from "../../kube/types.ts";
import { offloadedPods } from "../../node/earlier-pods.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { say, warn } from "../output.ts";
import { probe } from "./probe.ts";
import { deleteUnusedPolicies, servedKinds } from "./store.ts";

/**
 * The label's value while the pods stop. It names no policy, but an agent that maps by the label goes on serving the
 * namespace, and a command that was interrupted finds the namespace again.
 */
const ending = "ending";

/** Ends the policy in these namespaces, and deletes their offloaded pods. The caller has asked the user. */
export async function unoffloadByPolicy(cluster: AdminCluster, names: readonly string[]): Promise<void> {
  const label = (name: string, value: string | null): Promise<void> =>
    cluster.patch(namespaces, { metadata: { name } }, { metadata: { labels: { [labels.offloading]: value } } });
  const kinds = await servedKinds(cluster);
  const allNodes = await cluster.list(nodes);
  for (const name of names) await label(name, ending);
  const stopping = new Map<string, Set<string | undefined>>();
  for (const name of names) {
    // Otherwise the replacements of the pods would be offloaded too.
    await cluster.command.waitFor(`the policy to end in namespace ${name}`, async () => {
      const result = await probe(cluster.client, name);
      return result.outcome === "answered" && result.revision ? new Pending() : undefined;
    });
    stopping.set(name, await deletePods(cluster, name, allNodes));
  }
  for (const [name, uids] of stopping) {
    await cluster.command.waitFor(`the offloaded pods of namespace ${name} to stop`, async () => {
      const left = (await cluster.client.list(pods, { namespace: name, metadataOnly: true })).find(({ metadata }) =>
        uids.has(metadata.uid),
      );
      return left && new Pending(`${left.metadata.name} is still there`);
    });
    await label(name, null);
    say(`Namespace ${name} is no longer offloaded`);
  }
  if (kinds) await deleteUnusedPolicies(cluster, kinds);
  for (const name of names) await reportClaims(cluster, name);
}

/** Returns the UIDs of the pods to wait for. No agent would confirm the end of a pod on a node that is not Ready. */
async function deletePods(
  cluster: AdminCluster,
  namespace: string,
  allNodes: Node[],
): Promise<Set<string | undefined>> {
  const away = offloadedPods(await cluster.list(pods, { namespace }), allNodes);
  for (const pod of away.filter(({ metadata }) => !metadata.deletionTimestamp))
    await cluster.command.waitFor(`${cluster.name} to delete pod ${pod.metadata.name}`, () =>
      cluster.client.delete(pods, pod),
    );
  const down = allNodes
    .filter(({ status }) => conditionOf(status?.conditions, "Ready")?.status !== "True")
    .map(({ metadata }) => metadata.name)
    .filter((name) => away.some(({ spec }) => spec.nodeName === name));
  for (const name of down)
    warn(`node ${name} is not Ready; the pods of namespace ${namespace} there stop when it is back`);
  return new Set(away.filter(({ spec }) => !down.includes(spec.nodeName ?? "")).map(({ metadata }) => metadata.uid));
}

async function reportClaims(cluster: AdminCluster, namespace: string): Promise<void> {
  const virtual = (await cluster.list(storageClasses)).filter(isVirtualClass).map(({ metadata }) => metadata.name);
  for (const { metadata, spec } of await cluster.list(volumeClaims, { namespace }))
    if (virtual.includes(spec.storageClassName ?? ""))
      say(`Kept volume claim ${namespace}/${metadata.name}, which only a pod on a virtual node can use`);
}
