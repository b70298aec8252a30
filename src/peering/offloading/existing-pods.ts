import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { peeringAnnotations } from "../../api/peering-names.ts";
import { offloadings } from "../../api/resources.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { isFinished } from "../../kube/pods.ts";
import { warning } from "../../kube/recorder.ts";
import { pods } from "../../kube/resources.ts";
import { matchesNode } from "../../kube/selector.ts";
import type { Pod } from "../../kube/types.ts";
import { isVirtualNode } from "../../node/description.ts";
import { evict } from "../../node/removal.ts";
import type { PeeringContext } from "../context.ts";
import { placed, toleratesVirtualNodes } from "../webhooks/pod-placement.ts";
import { termsOf } from "./selection.ts";

// Pods that were admitted before their namespace's present rules.

const namedInEvent = 10;

/** Lets waiting pods use virtual nodes, and reports or evicts those that break the rules. */
export async function reviewPods(context: PeeringContext, offloading: NamespaceOffloading): Promise<"done" | "again"> {
  const { client, recorder, settings } = context;
  const { namespace, annotations } = offloading.metadata;
  let misplaced: Pod[] = [];
  for (const pod of await client.list(pods, { namespace })) {
    if (isFinished(pod.status) || pod.metadata.deletionTimestamp) continue;
    if (pod.spec.nodeName) {
      if (isOnWrongNode(context, pod, offloading)) misplaced.push(pod);
      continue;
    }
    // A toleration can be added to a pod that exists. An affinity cannot, and without it only the taint keeps the pod
    // from providers that are not selected.
    const { tolerations, affinity } = placed(pod, offloading, settings.runtimeClass).spec;
    if (tolerations !== pod.spec.tolerations && selectsAllNodes(context, offloading)) {
      const patch = { metadata: { resourceVersion: pod.metadata.resourceVersion }, spec: { tolerations } };
      await ignoreStatus(client.patch(pods, pod.metadata, "merge", patch), 404);
    } else if (affinity !== pod.spec.affinity || tolerations !== pod.spec.tolerations) misplaced.push(pod);
  }

  const evicts = annotations?.[peeringAnnotations.evictMisplaced] === "true";
  if (evicts) {
    const refusals = await Promise.all(misplaced.map((pod) => evict(client, pod)));
    misplaced = misplaced.filter((_, index) => refusals[index]);
  }
  if (misplaced.length === 0) return "done";
  const advice = evicts
    ? "a disruption budget holds up its eviction"
    : `annotate the NamespaceOffloading with ${peeringAnnotations.evictMisplaced}=true to have it evicted`;
  for (const pod of misplaced) {
    const fault = pod.spec.nodeName
      ? `The namespace's offloading does not allow this pod on ${pod.spec.nodeName}`
      : "This pod is older than the namespace's offloading rules, and will not be scheduled by them";
    recorder.record(pods, pod, warning("Misplaced", `${fault}; ${advice}`));
  }
  const listed = misplaced.slice(0, namedInEvent).map(({ metadata }) => metadata.name);
  if (misplaced.length > namedInEvent) listed.push(`and ${misplaced.length - namedInEvent} more`);
  const summary = `Pods that were there first do not follow it: ${listed.join(", ")}`;
  recorder.record(offloadings, offloading, warning("MisplacedPods", summary));
  return evicts ? "again" : "done";
}

function selectsAllNodes({ caches }: PeeringContext, offloading: NamespaceOffloading): boolean {
  const terms = termsOf(offloading);
  const nodes = caches.nodes.list().filter(isVirtualNode);
  return (
    terms.length === 0 ||
    (nodes.length > 0 && nodes.every(({ metadata }) => matchesNode(terms, metadata.name, metadata.labels)))
  );
}

function isOnWrongNode({ caches, settings }: PeeringContext, { spec }: Pod, offloading: NamespaceOffloading): boolean {
  const node = caches.nodes.get({ name: spec.nodeName ?? "" });
  const strategy = spec.runtimeClassName === settings.runtimeClass ? "Remote" : offloading.spec.podOffloadingStrategy;
  if (!node) return false;
  if (!isVirtualNode(node)) return strategy === "Remote";
  return strategy === "Local" || !matchesNode(termsOf(offloading), node.metadata.name, node.metadata.labels);
}

/** Deletes the pods that were on virtual nodes when the offloading was deleted, and returns how many are left. */
export async function deleteOffloadedPods(
  { client, caches }: PeeringContext,
  { metadata }: NamespaceOffloading,
): Promise<number> {
  const isOffloaded = (pod: Pod): boolean => {
    // A pending pod could still land on a virtual node. Its controller replaces it with one that has no toleration.
    if (!pod.spec.nodeName)
      return toleratesVirtualNodes(pod) && !!pod.metadata.ownerReferences?.some((each) => each.controller);
    const node = caches.nodes.get({ name: pod.spec.nodeName });
    return !!node && isVirtualNode(node);
  };
  const wasThere = (pod: Pod): boolean => (pod.metadata.creationTimestamp ?? "") <= (metadata.deletionTimestamp ?? "");
  const all = await client.list(pods, { namespace: metadata.namespace });
  const away = all.filter((pod) => wasThere(pod) && !isFinished(pod.status) && isOffloaded(pod));
  for (const pod of away) if (!pod.metadata.deletionTimestamp) await client.delete(pods, pod);
  return away.length;
}
