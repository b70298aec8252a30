import { quietWaitMs } from "../../backend/waiting.ts";
import { allContainerStatuses, isFinished } from "../../kube/pods.ts";
import { warning, type EventNote } from "../../kube/recorder.ts";
import type { Pod, PodStatus } from "../../kube/types.ts";
import { isDeleting, setStatus } from "./steps.ts";
import type { Action, PodMemory, Wait } from "./types.ts";

// A pod that waits to start or to be deleted says for what, in its status and an event, once the wait has lasted.

type Delay = PodMemory["delay"];

export interface DelayPlan {
  /** To remember for the next reconcile. */
  readonly delay: Delay;
  readonly actions: readonly Action[];
  /** Recorded even if the status cannot be written. */
  readonly event?: EventNote;
  readonly requeueAt?: number;
}

const reasons = { start: "OffloadingDelayed", end: "TerminationDelayed" };

/** Shows what the pod waits for, or takes that off its status once the wait is over. */
export function planDelay(pod: Pod, before: Delay, wait: Wait | undefined, startedAt: number, now: number): DelayPlan {
  const { status = {} } = pod;
  if (!wait) {
    const isShown = Object.values(reasons).includes(status.reason ?? "");
    return {
      delay: undefined,
      actions: isShown ? setStatus(pod, { ...status, reason: undefined, message: undefined }) : [],
    };
  }
  const delay = before ?? { since: startedAt };
  if (!isWaiting(pod, status)) return { delay, actions: [] };
  const cause = { reason: reasons[isDeleting(pod) ? "end" : "start"], message: wait.message };
  if (cause.reason === delay.shown?.cause.reason && cause.message === delay.shown.cause.message)
    return { delay, actions: setStatus(pod, withDelay(pod, status, delay)) };

  // A write triggers another reconcile, so an error whose text differs each time must not be written each time.
  const showAt = Math.max((delay.shown?.at ?? delay.since) + quietWaitMs, wait.quietUntil ?? 0);
  // A timer can fire a moment early.
  if (now < showAt - 100) return { delay, actions: [], requeueAt: showAt };
  const shown = { ...delay, shown: { cause, at: now } };
  const event = warning(cause.reason, cause.message);
  return { delay: shown, actions: setStatus(pod, withDelay(pod, status, shown)), event };
}

/** The status with the delay that is being shown, if that still applies to it. */
export function withDelay(pod: Pod, status: PodStatus, delay: Delay): PodStatus {
  return delay?.shown && !isFinished(status) && isWaiting(pod, status) ? { ...status, ...delay.shown.cause } : status;
}

/** When to look again for what no watch shows: soon at first, and ever more rarely as the wait lasts. */
export function nextPoll({ delay }: Pick<PodMemory, "delay">, now: number): number {
  return now + Math.min(Math.max((now - (delay?.since ?? now)) / 3, 200), 10_000);
}

function isWaiting(pod: Pod, status: PodStatus): boolean {
  return isDeleting(pod) || !(isFinished(status) || allContainerStatuses(status).some(({ state }) => state?.running));
}
