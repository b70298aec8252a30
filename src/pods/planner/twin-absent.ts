import { expectsTwin } from "../../api/twin-record.ts";
import {
  deadlineOf,
  historyOf,
  isHeldUntilRecorded,
  needsNewTwin,
  runsOnce,
  unseenOutcome,
} from "../../backend/pod-rules.ts";
import { isFinished } from "../../kube/pods.ts";
import { warning } from "../../kube/recorder.ts";
import { deadlineExceeded, succeededStatus } from "../../translate/pod-status.ts";
import { timestamp } from "../../util/time.ts";
import { rejection } from "./admission.ts";
import { nextPoll } from "./delay.ts";
import { block, finish, isDeleting, isPastDeadline, loseTwin, setStatus, verify } from "./steps.ts";
import { planReport } from "./twin-present.ts";
import type { Plan, Snapshot } from "./types.ts";

/** Nothing wakes a pod when another leaves the quota. */
const overfillPollMs = 2000;

/** Plans for a pod whose twin is not in the cache. */
export function planAbsent(snapshot: Snapshot, twinNamespace: string, now: number): Plan {
  const { pod, memory, replies } = snapshot;
  if (isFinished(pod.status) && !isDeleting(pod)) return finish(pod, now);

  // A new twin may not be in the cache yet, and a running one drops out of it when someone removes our labels.
  const mayExist = expectsTwin(pod) || memory.departed || isDeleting(pod);
  if (mayExist && memory.departed?.stopping?.graceSeconds !== 0) {
    if (!replies.confirmTwin) return verify({ type: "confirmTwin" });
    const wait = { message: "the provider has the pod's twin, but does not list it as this node's" };
    if (replies.confirmTwin.twin) return { state: "OutOfSight", actions: [], wait, requeueAt: nextPoll(memory, now) };
  }

  const outcome = isFinished(pod.status) ? undefined : planOutcome(snapshot, twinNamespace, now);
  if (outcome) return outcome;
  if (isDeleting(pod)) return finish(pod, now);
  if (isPastDeadline(pod, now)) return finish(pod, now, deadlineExceeded);
  if (!expectsTwin(pod)) return planCreation(snapshot, now);
  return { ...loseTwin(pod, twinNamespace, "The pod's twin is gone from the provider", now), replan: true };
}

/** Ends the pod as its twin ended, if the twin finished before it went. */
function planOutcome(snapshot: Snapshot, twinNamespace: string, now: number): Plan | undefined {
  const { pod, memory, outcome } = snapshot;
  // The twin of a `Never` pod with no record was still held, so its end says nothing about the pod.
  const departed = runsOnce(pod) && !expectsTwin(pod) ? undefined : memory.departed;
  if (departed && isFinished(departed.status) && !needsNewTwin(pod, departed))
    return { ...planReport(snapshot, departed, twinNamespace, now), replan: true };

  // A twin that a new list merely lacks was last seen before its end, so the back end's record of that counts.
  if (departed && (departed.stopping ?? isFinished(departed.status))) return undefined;
  const phase = unseenOutcome(pod, outcome);
  if (phase === "Failed")
    return loseTwin(pod, twinNamespace, "The pod's twin has failed and is gone from the provider", now);
  return phase && { state: "Finished", actions: setStatus(pod, succeededStatus(pod, now)), replan: true };
}

function planCreation({ pod, capacity, admitted, overfill, memory }: Snapshot, now: number): Plan {
  const { refused } = memory;
  const rejected = rejection(pod, capacity, admitted);
  if (rejected) {
    // A rejected pod never started, so it reports no disruption and no killed containers.
    const observedGeneration = pod.metadata.generation;
    const status = { startTime: timestamp(now), ...pod.status, observedGeneration, phase: "Failed", ...rejected };
    return {
      state: "Finished",
      actions: setStatus(pod, status, undefined, warning(rejected.reason, rejected.message)),
    };
  }
  if (overfill) return block(pod, overfill, now, now + overfillPollMs);
  if (refused && now < refused.retryAt) return block(pod, refused.message, now, refused.retryAt);
  const options = { history: historyOf(pod, now), held: isHeldUntilRecorded(pod) };
  return { state: "Creating", actions: [{ type: "createTwin", options }], requeueAt: deadlineOf(pod) };
}
