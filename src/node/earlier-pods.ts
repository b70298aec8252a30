import { placed, toleratesVirtualNodes, type PlacementRules } from "../api/placement-rules.ts";
import type { Client } from "../kube/client.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { controllerOf, isFinished } from "../kube/pods.ts";
import { pods } from "../kube/resources.ts";
import { matchesNode } from "../kube/selector.ts";
import type { Node, Pod } from "../kube/types.ts";
import { isVirtualNode } from "./description.ts";

// What becomes of the pods that a namespace has when it is offloaded or unoffloaded.

/** Lets waiting pods use virtual nodes where that is enough, and returns the pods that break the rules. */
export async function reviewEarlierPods(
  client: Client,
  namespace: string,
  rules: PlacementRules,
  nodes: readonly Node[],
): Promise<Pod[]> {
  const byName = new Map(nodes.map((node) => [node.metadata.name, node]));
  const selectsAll = selectsAllNodes(rules, nodes.filter(isVirtualNode));
  const misplaced: Pod[] = [];
  for (const pod of await client.list(pods, { namespace })) {
    if (isFinished(pod.status) || pod.metadata.deletionTimestamp) continue;
    if (pod.spec.nodeName) {
      const node = byName.get(pod.spec.nodeName);
      if (node && !mayRunOn(node, pod, rules)) misplaced.push(pod);
      continue;
    }
    // A toleration can be added to a pod that exists. An affinity cannot, and without it only the taint keeps the pod
    // from providers that are not selected.
    const { tolerations, affinity } = placed(pod, rules).spec;
    if (tolerations !== pod.spec.tolerations && selectsAll) {
      const patch = { metadata: { resourceVersion: pod.metadata.resourceVersion }, spec: { tolerations } };
      await ignoreStatus(client.patch(pods, pod.metadata, "merge", patch), 404);
    } else if (affinity !== pod.spec.affinity || tolerations !== pod.spec.tolerations) misplaced.push(pod);
  }
  return misplaced;
}

/** Whether the node is a virtual node that the selector matches. */
export function isSelected(node: Node, { selector }: PlacementRules): boolean {
  return isVirtualNode(node) && matchesNode(selector, node.metadata.name, node.metadata.labels);
}

function selectsAllNodes(rules: PlacementRules, virtualNodes: readonly Node[]): boolean {
  return (
    rules.selector.length === 0 || (virtualNodes.length > 0 && virtualNodes.every((node) => isSelected(node, rules)))
  );
}

function mayRunOn(node: Node, { spec }: Pod, rules: PlacementRules): boolean {
  const strategy = spec.runtimeClassName === rules.runtimeClass ? "Remote" : rules.strategy;
  if (!isVirtualNode(node)) return strategy !== "Remote";
  return strategy !== "Local" && isSelected(node, rules);
}

/** Those of the pods that unoffloading deletes. */
export function offloadedPods(all: readonly Pod[], nodes: readonly Node[]): Pod[] {
  const virtualNodes = new Set(nodes.filter(isVirtualNode).map(({ metadata }) => metadata.name));
  return all.filter((pod) => {
    if (isFinished(pod.status)) return false;
    // A pending pod could still land on a virtual node. Its controller replaces it with one that has no toleration.
    return pod.spec.nodeName ? virtualNodes.has(pod.spec.nodeName) : toleratesVirtualNodes(pod) && !!controllerOf(pod);
  });
}
