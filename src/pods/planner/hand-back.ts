import { handingBack } from "../../api/names.ts";
import type { Twin } from "../../backend/backend.ts";
import { graceSeconds, hasStopped } from "../../backend/pod-rules.ts";
import { allContainerStatuses, isFinished } from "../../kube/pods.ts";
import { warning } from "../../kube/recorder.ts";
import { conditionOf, withCondition } from "../../kube/status.ts";
import type { Pod, PodStatus } from "../../kube/types.ts";
import { endedStatus } from "../../translate/pod-status.ts";
import { nextPoll } from "./delay.ts";
import { isDeleting, setStatus, stopUnconfirmed, verify } from "./steps.ts";
import type { Plan, PodMemory, Shortage, Snapshot } from "./types.ts";

// A pod for which the provider has no room is given back to its controller. It is marked, its twin is deleted, and
// only then is it failed and deleted. The mark is all that a restarted agent needs to finish that.

const reason = "NoRoomOnProvider";
/** Matches a quota's refusal, in the words of Kubernetes, of our controller or of Liqo's. */
const quotaRefusal = /exceeded quota|failed quota|quota usage exceeded|Quota \S+ (grants no|is cordoned)/i;

/** What the provider lacks for a pod that has never started, if anything. */
export function shortageOf(pod: Pod, twin: Twin | undefined, memory: Readonly<PodMemory>): Shortage | undefined {
  if (hasStarted(pod.status) || hasStarted(twin?.status)) return undefined;
  const refusal = twin ? memory.updateRefusal : memory.refused?.message;
  if (refusal && quotaRefusal.test(refusal)) return { scope: "quota", message: refusal };
  const scheduled = conditionOf(twin?.status.conditions, "PodScheduled");
  // A twin with a nominated node is about to get the room of pods that it has preempted.
  if (scheduled?.status !== "False" || scheduled.reason !== "Unschedulable" || twin?.status.nominatedNodeName)
    return undefined;
  return { scope: "node", message: `the provider cannot schedule it: ${scheduled.message}` };
}

/** Undefined if the pod is not being handed back. `twin` is its own, if it has one. */
export function planHandBack(snapshot: Snapshot, twin: Twin | undefined, now: number): Plan | undefined {
  const { pod, noRoom, memory, replies } = snapshot;
  const state = "HandingBack";
  if (isDeleting(pod)) return undefined;
  const mark = conditionOf(pod.status?.conditions, handingBack);
  if (isFinished(pod.status))
    return mark && pod.status?.reason === reason ? { state, actions: [{ type: "deletePod" }] } : undefined;

  // The twin may have found room at the last moment.
  const goesOn = !!mark && !hasStarted(pod.status) && (!!twin?.stopping || !hasStarted(twin?.status));
  if (!goesOn && !(noRoom && now >= noRoom.dueAt)) return undefined;

  const closeNodes: Plan = { state, actions: [{ type: "closeNodes" }], replan: true };
  if (!goesOn) {
    // A twin is not given up unless the node can be closed.
    if (!replies.closeNodes) return closeNodes;
    if (replies.closeNodes.retryAt) return undefined;
    const message = `The pod is handed back to its controller, because ${noRoom?.message}`;
    const marked = { type: handingBack, status: "True", reason, message };
    const status = { ...pod.status, conditions: withCondition(pod.status?.conditions, marked, now) };
    return { state, actions: setStatus(pod, status, undefined, warning(reason, message)), replan: true };
  }

  if (twin && !twin.stopping && !replies.deleteTwin)
    return { state, actions: [{ type: "deleteTwin", twin, graceSeconds: graceSeconds(pod) }], replan: true };
  if (!replies.confirmTwin) return verify({ type: "confirmTwin" });
  if (replies.confirmTwin.twin && !hasStopped(replies.confirmTwin.twin))
    return { state, actions: [], wait: { message: stopUnconfirmed }, requeueAt: nextPoll(memory, now) };
  if (!replies.closeNodes) return closeNodes;
  if (replies.closeNodes.retryAt) return { state, actions: [], requeueAt: replies.closeNodes.retryAt };
  // The containers never ran, and get no exit code that a Job's failure policy could match.
  const { containerStatuses, initContainerStatuses } = pod.status ?? {};
  const ended = endedStatus(pod, { reason, message: mark.message ?? "" }, now);
  const status = { ...ended, containerStatuses, initContainerStatuses };
  return { state, actions: [{ type: "handBack", status }, { type: "deletePod" }] };
}

/** When to look again at a pod that lacks room: at its timeout, and after that until the node is closed. */
export function handBackCheckAt({ noRoom, replies }: Snapshot): number | undefined {
  return replies.closeNodes?.retryAt ?? noRoom?.dueAt;
}

export function hasStarted(status: PodStatus | undefined): boolean {
  const hasRun = allContainerStatuses(status).some(
    ({ state, restartCount }) => restartCount > 0 || !!(state?.running ?? state?.terminated),
  );
  return hasRun || status?.phase === "Running" || isFinished(status);
}
