import { closedMs, closedTaint, virtualNodeTaint } from "../api/names.ts";
import { expectsTwin } from "../api/twin-record.ts";
import type { Cache, Cluster } from "../kube/cache.ts";
import { startController, watch, watchValue } from "../kube/controller.ts";
import { controllerOf, isFinished } from "../kube/pods.ts";
import { warning, type Recorder } from "../kube/recorder.ts";
import { hasTaint, tolerates } from "../kube/taints.ts";
import type { Node, Pod } from "../kube/types.ts";
import type { TranslationContext } from "../translate/context.ts";
import type { Live } from "../util/live.ts";
import type { NodeGate } from "./gate.ts";

// A pod that tolerates every NoExecute taint gets past the node's taint without meaning to. In a namespace that is not
// mapped it would stay Pending, while its controller counts it as a replica. A lasting NoSchedule taint would stop it,
// but also every pod whose toleration names the effect NoExecute. So the node is closed only while such pods are replaced.

/** Pods that have nowhere else to go come back, and must not keep the node closed. */
const longestOpenMs = 300_000;
/** A Job would count a deleted pod as a failure. */
const replacingKinds = ["ReplicaSet", "StatefulSet", "ReplicationController"];

/** Whether the scheduler may put this pod on a virtual node, though no toleration names that node's taint. */
export function toleratesByAccident(pod: Pod): boolean {
  return (
    tolerates(pod.spec.tolerations, virtualNodeTaint) &&
    !pod.spec.tolerations?.some(({ key }) => key === virtualNodeTaint.key)
  );
}

/** Whether deleting the pod while the node is closed gets it a replacement on another node. */
export function isReplaceable(pod: Pod): boolean {
  const isReplaced = replacingKinds.includes(controllerOf(pod)?.kind ?? "");
  return isReplaced && toleratesByAccident(pod) && !tolerates(pod.spec.tolerations, closedTaint);
}

export interface MisplacedPodOptions {
  readonly name: string;
  readonly gate: NodeGate;
  /** The pods bound to the agent's nodes, loaded. */
  readonly homePods: Cache<Pod>;
  readonly translation: Live<TranslationContext>;
  /** The Node as last seen. */
  readonly node: Live<Node | undefined>;
  readonly recorder: Recorder;
}

/** Closes the node and deletes such pods, so that their controllers replace them. */
export function replaceMisplacedPods(home: Cluster, options: MisplacedPodOptions): void {
  const { name, gate, homePods: pods, translation, node, recorder } = options;
  const key = { name };
  const isMisplaced = (pod: Pod): boolean =>
    pod.spec.nodeName === name &&
    !translation.value.mapping.has(pod.metadata.namespace) &&
    !pod.metadata.deletionTimestamp &&
    isReplaceable(pod) &&
    !isFinished(pod.status) &&
    !expectsTwin(pod);
  let opensAt = -Infinity;
  let openMs = 0;

  const reconcile = async (): Promise<number | undefined> => {
    const now = Date.now();
    if (now >= opensAt) {
      // A node without its taint is open to all pods, so none is there by accident.
      if (!hasTaint(node.value, virtualNodeTaint) || !pods.list().some(isMisplaced)) return;
      if (now < opensAt + openMs) return opensAt + openMs;
      const retryAt = gate.close(new Map([[name, closedMs]]));
      if (retryAt) return retryAt;
      openMs = now > opensAt + 2 * longestOpenMs ? closedMs : Math.min(2 * openMs, longestOpenMs);
      opensAt = now + closedMs;
    }
    if (!hasTaint(node.value, closedTaint)) return opensAt;
    for (const pod of pods.list().filter(isMisplaced)) {
      const message = `Namespace ${pod.metadata.namespace} is not offloaded to node ${name}, so the pod is deleted for its controller to replace it on another node`;
      recorder.record(pods.resource, pod, warning("ScheduledByAccident", message));
      await pods.delete(pod);
    }
    return opensAt;
  };
  startController(home, {
    name: "stray pods",
    longestBackoffMs: closedMs,
    watches: [watch(pods, (pod, { removed }) => !removed && isMisplaced(pod) && key), watchValue(node, () => key)],
    reconcile,
  });
}
