import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { peeringAnnotations } from "../../api/peering-names.ts";
import { offloadings } from "../../api/resources.ts";
import { unless } from "../../kube/errors.ts";
import { warning } from "../../kube/recorder.ts";
import { pods } from "../../kube/resources.ts";
import type { Pod } from "../../kube/types.ts";
import { isVirtualNode } from "../../node/description.ts";
import { evict } from "../../node/removal.ts";
import { isFinished } from "../../translate/pod-status.ts";
import type { Plane } from "../plane.ts";
import { placed } from "../webhooks/pod-placement.ts";
import { selects, termsOf } from "./selection.ts";

// Pods that were admitted before their namespace's present rules.

/** Lets waiting pods use virtual nodes, and reports or evicts those that run where they may not. */
export async function reviewPods(plane: Plane, offloading: NamespaceOffloading): Promise<"done" | "again"> {
  const { client, recorder, settings } = plane;
  const { namespace, annotations } = offloading.metadata;
  const misplaced: Pod[] = [];
  for (const pod of await client.list(pods, { namespace })) {
    if (isFinished(pod.status) || pod.metadata.deletionTimestamp) continue;
    if (isMisplaced(plane, pod, offloading)) misplaced.push(pod);
    // A toleration can be added to a pod that exists. An affinity cannot.
    const { tolerations = [] } = placed(pod, offloading, settings.runtimeClass).spec;
    if (pod.spec.nodeName || tolerations.length === (pod.spec.tolerations ?? []).length) continue;
    const patch = { metadata: { resourceVersion: pod.metadata.resourceVersion }, spec: { tolerations } };
    await unless(client.patch(pods, pod.metadata, "merge", patch), 404);
  }
  if (misplaced.length === 0) return "done";
  if (annotations?.[peeringAnnotations.evictMisplaced] === "true") {
    const refusals = await Promise.all(misplaced.map((pod) => evict(client, pod)));
    if (!refusals.some(Boolean)) return "done";
  }
  const advice = `annotate the NamespaceOffloading with ${peeringAnnotations.evictMisplaced}=true to have it evicted`;
  for (const pod of misplaced)
    recorder.record(
      pods,
      pod,
      warning("Misplaced", `The namespace's offloading does not allow this pod on ${pod.spec.nodeName}; ${advice}`),
    );
  const listed = misplaced.map(({ metadata }) => metadata.name).join(", ");
  recorder.record(
    offloadings,
    offloading,
    warning("MisplacedPods", `Pods that were there first run where they may not: ${listed}`),
  );
  return annotations?.[peeringAnnotations.evictMisplaced] === "true" ? "again" : "done";
}

function isMisplaced({ world, settings }: Plane, { spec }: Pod, offloading: NamespaceOffloading): boolean {
  const node = world.nodes.get({ name: spec.nodeName ?? "" });
  const strategy = spec.runtimeClassName === settings.runtimeClass ? "Remote" : offloading.spec.podOffloadingStrategy;
  if (!node) return false;
  if (!isVirtualNode(node)) return strategy === "Remote";
  return strategy === "Local" || !selects(termsOf(offloading), node.metadata.name, node.metadata.labels);
}

/** Deletes the pods that ran on virtual nodes when the offloading was deleted, and returns how many are left. */
export async function recallPods({ client, world }: Plane, { metadata }: NamespaceOffloading): Promise<number> {
  const away = (await client.list(pods, { namespace: metadata.namespace })).filter((pod) => {
    const node = world.nodes.get({ name: pod.spec.nodeName ?? "" });
    const wasThere = (pod.metadata.creationTimestamp ?? "") <= (metadata.deletionTimestamp ?? "");
    return node && isVirtualNode(node) && wasThere && !isFinished(pod.status);
  });
  for (const pod of away) if (!pod.metadata.deletionTimestamp) await client.delete(pods, pod);
  return away.length;
}
