import type { TwinRecord } from "../../api/twin-record.ts";
import { deadlineOf, runsOnce } from "../../backend/pod-rules.ts";
import { isFinished } from "../../kube/pods.ts";
import { warning, type EventNote } from "../../kube/recorder.ts";
import type { Pod, PodStatus } from "../../kube/types.ts";
import {
  deadlineExceeded,
  endedStatus,
  twinlessStatus,
  unreadyStatus,
  type Cause,
} from "../../translate/pod-status.ts";
import { needsWrite } from "../status-writer.ts";
import type { Action, Plan } from "./types.ts";

// The steps that several of the planner's states share.

export const stopUnconfirmed = "the provider has not confirmed that the twin has stopped";

export function isDeleting({ metadata }: Pod): boolean {
  return !!metadata.deletionTimestamp;
}

export function isPastDeadline(pod: Pod, now: number): boolean {
  return now >= (deadlineOf(pod) ?? Infinity);
}

/** The soonest of these times that is still to come. */
export function nextOf(now: number, ...times: (number | false | undefined)[]): number | undefined {
  const next = Math.min(...times.map((time) => (time && time > now ? time : Infinity)));
  return next < Infinity ? next : undefined;
}

/** Asks the provider before anything is concluded from a cache, and plans again with the reply. */
export function verify(question: Action): Plan {
  return { state: "Verifying", actions: [question], replan: true };
}

/** No action if the pod already has this status and record. */
export function setStatus(pod: Pod, status: PodStatus, record?: TwinRecord, event?: EventNote): Action[] {
  return needsWrite(pod, status, record) ? [{ type: "setStatus", status, record, event }] : [];
}

/** Takes the pod out of its Services. Its containers may well be running. */
export function markUnready(pod: Pod, cause: Cause, now: number): Action[] {
  return isFinished(pod.status) ? [] : setStatus(pod, unreadyStatus(pod, cause, now));
}

/** Makes the pod's phase final, and completes its deletion if that has begun. */
export function finish(pod: Pod, now: number, cause?: Cause): Plan {
  const event = cause && warning(cause.reason, cause.message);
  const actions = isFinished(pod.status) ? [] : setStatus(pod, endedStatus(pod, cause, now), undefined, event);
  // With no grace period left, only finalizers hold the pod.
  if (isDeleting(pod) && pod.metadata.deletionGracePeriodSeconds !== 0) actions.push({ type: "deletePod" });
  return { state: "Finished", actions };
}

/** For a pod that has no twin and cannot have one for now. Its status says why, unless it is time for it to end. */
export function block(pod: Pod, message: string, now: number, retryAt?: number): Plan {
  if (isDeleting(pod) || isFinished(pod.status)) return finish(pod, now);
  if (isPastDeadline(pod, now)) return finish(pod, now, deadlineExceeded);
  const cause = { reason: "OffloadingBackOff", message };
  return {
    state: "Blocked",
    actions: setStatus(pod, twinlessStatus(pod, cause, now), undefined, warning(cause.reason, message)),
    requeueAt: nextOf(now, retryAt, deadlineOf(pod)),
  };
}

/** For a pod whose twin is gone for certain. A `Never` pod fails; any other records that it needs a new twin. */
export function loseTwin(pod: Pod, twinNamespace: string, why: string, now: number): Plan {
  const reason = "TwinLost";
  if (runsOnce(pod))
    return { ...finish(pod, now, { reason, message: `${why}, and its restart policy is Never` }), state: "Lost" };
  const message = `${why}, and is being made again`;
  const status = twinlessStatus(pod, { reason, message }, now);
  return { state: "Lost", actions: setStatus(pod, status, { twinNamespace, id: "" }, warning(reason, message)) };
}
