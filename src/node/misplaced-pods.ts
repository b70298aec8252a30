import { virtualNodeTaint } from "../api/names.ts";
import { expectsTwin } from "../api/twin-record.ts";
import type { Cache, Cluster } from "../kube/cache.ts";
import { startController, watch, watchValue } from "../kube/controller.ts";
import { isFinished } from "../kube/pods.ts";
import { warning, type Recorder } from "../kube/recorder.ts";
import type { Node, Pod, Taint } from "../kube/types.ts";
import type { TranslationContext } from "../translate/context.ts";
import { Live } from "../util/live.ts";

// A pod that tolerates every NoExecute taint gets past the node's taint without meaning to. In a namespace that is not
// mapped it would stay Pending, while its controller counts it as a replica. A lasting NoSchedule taint would stop it,
// but also every pod whose toleration names the effect NoExecute. So the node is closed only while such pods are replaced.

export const closedTaint: Taint = { key: "twinlet.dev/replacing-pods", effect: "NoSchedule" };

/** Time for a controller to create the replacements, and for the scheduler to place them. */
const closedMs = 10_000;
/** Pods that have nowhere else to go come back, and must not keep the node closed. */
const longestOpenMs = 300_000;
/** A Job would count a deleted pod as a failure. */
const replacingKinds = ["ReplicaSet", "StatefulSet", "ReplicationController"];

function tolerates({ spec }: Pod, taint: Taint): boolean {
  return !!spec.tolerations?.some(
    ({ key, operator, value = "", effect }) =>
      (!effect || effect === taint.effect) &&
      (operator === "Exists" ? !key || key === taint.key : key === taint.key && value === (taint.value ?? "")),
  );
}

/** Whether the scheduler may put this pod on a virtual node, though no toleration names that node's taint. */
export function toleratesByAccident(pod: Pod): boolean {
  return tolerates(pod, virtualNodeTaint) && !pod.spec.tolerations?.some(({ key }) => key === virtualNodeTaint.key);
}

/** Whether deleting the pod while the node is closed gets it a replacement on another node. */
export function isReplaceable(pod: Pod): boolean {
  const owner = pod.metadata.ownerReferences?.find(({ controller }) => controller);
  return replacingKinds.includes(owner?.kind ?? "") && toleratesByAccident(pod) && !tolerates(pod, closedTaint);
}

export interface MisplacedPodOptions {
  /** The pods bound to this node, loaded. */
  readonly homePods: Cache<Pod>;
  readonly translation: Live<TranslationContext>;
  /** The Node as last seen. */
  readonly node: Live<Node | undefined>;
  readonly recorder: Recorder;
}

/** Deletes such pods, so that their controllers replace them. The result is true while the Node must have `closedTaint`. */
export function replaceMisplacedPods(home: Cluster, options: MisplacedPodOptions): Live<boolean> {
  const { homePods: pods, translation, node, recorder } = options;
  const key = { name: translation.value.nodeName };
  const closed = new Live(false);
  const hasTaint = ({ key }: Taint): boolean => !!node.value?.spec?.taints?.some((taint) => taint.key === key);
  const isMisplaced = (pod: Pod): boolean =>
    !translation.value.mapping.has(pod.metadata.namespace) &&
    !pod.metadata.deletionTimestamp &&
    isReplaceable(pod) &&
    !isFinished(pod.status) &&
    !expectsTwin(pod);
  let opensAt = Infinity;
  let openedAt = -Infinity;
  let openMs = 0;

  const reconcile = async (): Promise<number | undefined> => {
    const now = Date.now();
    if (now >= opensAt) {
      [opensAt, openedAt] = [Infinity, now];
      closed.set(false);
    }
    if (!closed.value) {
      // A node without its taint is open to all pods, so none is there by accident.
      if (!hasTaint(virtualNodeTaint) || !pods.list().some(isMisplaced)) return;
      if (now < openedAt + openMs) return openedAt + openMs;
      openMs = now > openedAt + 2 * longestOpenMs ? closedMs : Math.min(2 * openMs, longestOpenMs);
      opensAt = now + closedMs;
      closed.set(true);
    }
    // The node must open on time even if a deletion fails.
    controller.enqueueAt(key, opensAt);
    if (!hasTaint(closedTaint)) return;
    for (const pod of pods.list().filter(isMisplaced)) {
      const message = `Namespace ${pod.metadata.namespace} is not offloaded to node ${translation.value.nodeName}, so the pod is deleted for its controller to replace it on another node`;
      recorder.record(pods.resource, pod, warning("ScheduledByAccident", message));
      await pods.delete(pod);
    }
  };
  const controller = startController(home, {
    name: "stray pods",
    longestBackoffMs: closedMs,
    watches: [watch(pods, (pod, { removed }) => !removed && isMisplaced(pod) && key), watchValue(node, () => key)],
    reconcile,
  });
  return closed;
}
