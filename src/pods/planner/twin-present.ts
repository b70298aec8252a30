import { expectsTwin, recordFor, recordOf } from "../../api/twin-record.ts";
import type { Twin } from "../../backend/backend.ts";
import {
  deadlineOf,
  graceSeconds,
  hasStopped,
  isEvicted,
  isHeldUntilRecorded,
  needsConfirmedEnd,
  needsNewTwin,
  twinEvicted,
} from "../../backend/pod-rules.ts";
import { quietWaitMs } from "../../backend/waiting.ts";
import { isFinished } from "../../kube/pods.ts";
import { conditionOf } from "../../kube/status.ts";
import type { PodStatus } from "../../kube/types.ts";
import { deadlineExceeded, mirroredStatus, type Cause } from "../../translate/pod-status.ts";
import { differs, isJustStarting } from "../../translate/status-difference.ts";
import { withDelay } from "./delay.ts";
import {
  finish,
  isDeleting,
  isPastDeadline,
  loseTwin,
  markUnready,
  nextOf,
  setStatus,
  stopUnconfirmed,
  verify,
} from "./steps.ts";
import type { Plan, Snapshot, Wait } from "./types.ts";

const unresponsive: Cause = {
  reason: "TwinUnresponsive",
  message: "The provider did not confirm in time that the pod has stopped",
};
/** How long a status that only says "starting" is held back, so that a pod which starts quickly costs one write. */
const quietStartMs = { scheduled: 1000, unscheduled: 60_000 };

/** Plans for a pod whose twin is there. */
export function planPresent(snapshot: Snapshot, twin: Twin, twinNamespace: string, now: number): Plan {
  const { pod, replies, patienceMs } = snapshot;
  const [deleting, finished] = [isDeleting(pod), isFinished(pod.status)];

  // The provider's ShadowPod controller replaces a lost twin by itself, even while the agent is away.
  const recordedId = recordOf(pod)?.id;
  if (recordedId && recordedId !== twin.id && !finished)
    return { ...loseTwin(pod, twinNamespace, "The pod's twin was lost on the provider", now), replan: true };

  const grace = graceSeconds(pod);
  const mustStop = deleting || (finished && !isFinished(twin.status));
  if (mustStop && (twin.stopping?.graceSeconds ?? Infinity) > grace && !replies.deleteTwin)
    return { state: "Terminating", actions: [{ type: "deleteTwin", twin, graceSeconds: grace }], replan: true };

  const report = planReport(snapshot, twin, twinNamespace, now);
  if (isFinished(twin.status) && report.actions.length > 0) return { ...report, replan: true };
  if (deleting ? hasStopped(twin) : finished) return finish(pod, now);

  const overdueAt = twin.stopping && !needsConfirmedEnd(pod) ? twin.stopping.dueAt + patienceMs : Infinity;
  if (now >= overdueAt) {
    if (!replies.confirmTwin) return verify({ type: "confirmTwin" });
    if (replies.confirmTwin.twin) return finish(pod, now, unresponsive);
  }

  const plan = deleting ? planTerminating(snapshot, twin, report, now) : planLive(snapshot, twin, report, now);
  return { ...plan, requeueAt: nextOf(now, plan.requeueAt, overdueAt) };
}

/** The pod is being deleted, and its twin has been asked to stop. */
function planTerminating({ pod }: Snapshot, twin: Twin, report: Plan, now: number): Plan {
  const dueAt = twin.stopping?.dueAt ?? 0;
  // A twin that may still be held is not updated, since that would start it.
  const mayUpdate = twin.stopping && expectsTwin(pod) && !isFinished(pod.status) && !isFinished(twin.status);
  return {
    ...(mayUpdate ? withUpdate({ pod }, twin, report) : report),
    state: "Terminating",
    wait: now >= dueAt ? { message: stopUnconfirmed } : undefined,
    requeueAt: nextOf(now, report.requeueAt, dueAt),
  };
}

/** The pod has neither finished nor been deleted. */
function planLive(snapshot: Snapshot, twin: Twin, report: Plan, now: number): Plan {
  const { pod } = snapshot;
  if (isFinished(twin.status)) return report;
  // Once a kubelet of the provider has started the twin, that kubelet enforces the deadline.
  const keepsDeadline = !twin.status.startTime || twin.ignoresDeadline;
  if (keepsDeadline && isPastDeadline(pod, now)) return finish(pod, now, deadlineExceeded);
  return {
    ...withUpdate(snapshot, twin, report),
    wait: schedulingWait(snapshot, twin),
    requeueAt: nextOf(now, report.requeueAt, keepsDeadline && deadlineOf(pod)),
  };
}

/** Adds the twin's update. A held twin gets none until its pod records it, so a pod with no record has never run. */
function withUpdate({ pod }: Pick<Snapshot, "pod">, twin: Twin, report: Plan): Plan {
  if (isHeldUntilRecorded(pod) && recordOf(pod)?.id !== twin.id)
    return { ...report, state: "Held", replan: report.actions.length > 0 };
  return { ...report, actions: [...report.actions, { type: "updateTwin" }], concurrent: true };
}

/** Copies the twin's status to the pod, if that is worth a write. */
export function planReport(snapshot: Snapshot, twin: Twin, twinNamespace: string, now: number): Plan {
  const { pod, context, isCurrent, memory } = snapshot;
  if (isFinished(pod.status)) return { state: "Finished", actions: [] };
  const disruption = isEvicted(pod, twin) ? twinEvicted : undefined;
  if (disruption && needsNewTwin(pod, twin)) return { state: "Evicted", actions: markUnready(pod, disruption, now) };

  const state = isFinished(twin.status) ? "Finished" : "Following";
  const record = recordFor(pod, twinNamespace, twin);
  const mirror = (current: boolean): PodStatus => {
    const report = {
      status: twin.status,
      refusals: twin.refusals,
      homeAddress: snapshot.homeAddress,
      earlierRestarts: record.restarts,
      disruption,
      current,
    };
    return withDelay(pod, mirroredStatus(pod, report, context, now), memory.delay);
  };
  // Deletion raises a pod's generation, and that alone is not worth a write.
  if (isDeleting(pod) && !differs(mirror(false), pod.status)) return { state, actions: [] };

  const status = mirror(isCurrent);
  // The first write releases a held twin and starts the deadline's clock, so those pods do not wait.
  const mayWait = !pod.status?.containerStatuses && !isHeldUntilRecorded(pod) && !pod.spec.activeDeadlineSeconds;
  const writeAt = memory.seenAt + quietStartMs[twin.status.containerStatuses ? "scheduled" : "unscheduled"];
  if (mayWait && isJustStarting(status) && now < writeAt) return { state, actions: [], requeueAt: writeAt };
  return { state, actions: setStatus(pod, status, record) };
}

/** The pod waits if no node of the provider has taken the twin, unless the twin's own status explains that. */
function schedulingWait({ memory: { seenAt }, lastScheduled }: Snapshot, { status }: Twin): Wait | undefined {
  const { reason, message } = conditionOf(status.conditions, "PodScheduled") ?? {};
  if (status.containerStatuses || status.phase === "Running" || status.message || reason === "Unschedulable")
    return undefined;
  // In a burst, the provider keeps scheduling earlier pods. Saying so on each pod would only slow the burst down.
  const progressAt = lastScheduled.seenAt <= seenAt ? lastScheduled.at : 0;
  return {
    message: `the provider has the pod's twin, and has not started it${message ? `: ${message}` : ""}`,
    quietUntil: Math.min(progressAt + quietWaitMs, seenAt + quietStartMs.unscheduled),
  };
}
