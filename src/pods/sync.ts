import { expectsTwin, recordFor, recordOf, type TwinRecord } from "../api/twin-record.ts";
import { Refused, type Twin } from "../backend/backend.ts";
import {
  graceSeconds,
  hasStopped,
  historyOf,
  isHeldUntilRecorded,
  isTakenAway,
  needsConfirmedEnd,
  outlives,
  runsOnce,
  twinEvicted,
  unseenOutcome,
} from "../backend/pod-rules.ts";
import { ApiError, hasCode } from "../kube/errors.ts";
import { keyOf, refOf } from "../kube/objects.ts";
import { isFinished } from "../kube/pods.ts";
import type { Pod, PodStatus } from "../kube/types.ts";
import { podNotices, podRefusal, staysHome } from "../translate/pod-checks.ts";
import { conditionOf } from "../translate/pod-conditions.ts";
import { isPlaceholder, notOffloaded, placeholderStatus } from "../translate/pod-placeholder.ts";
import { deadlineExceeded, mirroredStatus, succeededStatus, type Cause } from "../translate/pod-status.ts";
import { differs, isJustStarting } from "../translate/status-difference.ts";
import { messageOf } from "../util/errors.ts";
import { allInOrder } from "../util/promises.ts";
import { backoffMs } from "../util/time.ts";
import { rejection } from "./admission.ts";
import { quietWaitMs, withDelay } from "./delays.ts";
import { stopUnconfirmed, syncDisplaced, syncUnavailable } from "./out-of-sight.ts";
import type { Pass } from "./pass.ts";
import { awaitUnrecorded, mayRunUnrecorded } from "./unrecorded.ts";

const unresponsive: Cause = {
  reason: "TwinUnresponsive",
  message: "The provider did not confirm in time that the pod has stopped",
};
/** How long "being created" waits for real news, so that a pod which starts quickly costs one write and not two. */
const quietStartMs = { placed: 1000, unplaced: 60_000 };

/** Brings one pod and its twin a step closer to each other. */
export async function syncPod(pass: Pass): Promise<void> {
  const { provider, health, translation } = pass.context;
  // Whatever else becomes of the pod, an address that may be another pod's must leave the EndpointSlices.
  if (!translation.value.network.carriesPodAddresses && pass.pod.status?.podIP)
    await pass.write({ ...pass.pod.status, podIP: undefined, podIPs: undefined });
  if (!expectsTwin(pass.pod) && provider.twin(pass.ref)?.podUid !== pass.pod.metadata.uid) {
    if (staysHome(pass.pod)) return syncPlaceholder(pass);
    const refusal = podRefusal(pass.pod);
    if (refusal) return pass.holdBack(refusal);
  }
  if (health.value.state === "down") {
    pass.wait({ message: health.value.cause, lookAgainAt: Infinity });
    return pass.markUnready({ reason: "ProviderUnreachable", message: health.value.cause });
  }

  const place = provider.place(pass.ref.namespace);
  if (place.state === "loading") return pass.wait({ message: place.reason, lookAgainAt: pass.now + quietWaitMs });
  if (mayRunUnrecorded(pass) && (await awaitUnrecorded(pass, place))) return;
  if (place.state === "unavailable") return syncUnavailable(pass, place.reason);
  if (place.state === "unmapped") return syncDisplaced(pass, undefined);
  const record = recordOf(pass.pod);
  if (record?.id && record.place !== place.name) return syncDisplaced(pass, place.name);
  pass.notes.displacedAt = undefined;

  const twin = provider.twin(pass.ref);
  if (!twin) return absent(pass, place.name);
  if (twin.podUid === pass.pod.metadata.uid) return follow(pass, twin, place.name);
  // A plug-in can hold this pod's twin beside that of an earlier pod.
  const own = expectsTwin(pass.pod) || pass.deleting ? await provider.confirm(pass.pod) : undefined;
  // The earlier twin may share a volume with this pod, and its departure brings us back here.
  return own ? follow(pass, own, place.name) : awaitPredecessor(pass);
}

async function syncPlaceholder(pass: Pass): Promise<void> {
  const { recorder, pods } = pass.context;
  if (pass.deleting || pass.finished) return pass.end();
  const isNew = !isPlaceholder(pass.pod);
  await pass.write(placeholderStatus(pass.pod, pass.now));
  if (isNew) recorder.record(pods.resource, pass.pod, { type: "Normal", ...notOffloaded });
}

async function follow(pass: Pass, twin: Twin, place: string): Promise<void> {
  pass.notes.searchIn = { place };
  // A controller on the provider makes a lost twin again, whether or not the agent is there to see it.
  const isReplacement = ![undefined, "", twin.id].includes(recordOf(pass.pod)?.id);
  if (isReplacement && !pass.finished) await pass.loseTwin(place, "The pod's twin was lost on the provider");
  const { pod } = pass;
  const record = recordFor(pod, place, twin);
  pass.notes.departed = undefined;

  if (pass.deleting || (pass.finished && !isFinished(twin.status))) await stop(pass, twin);
  if (isFinished(twin.status)) await report(pass, twin, record);
  if (pass.deleting && hasStopped(twin)) return pass.end();
  if (pass.finished && !pass.deleting) return;
  if (await overstays(pass, twin)) return pass.end(unresponsive);
  if (pass.deleting && pass.hasCome(twin.stopping?.dueAt ?? 0))
    pass.wait({ message: stopUnconfirmed, lookAgainAt: Infinity });
  if (pass.finished || isFinished(twin.status)) return;
  if (!pass.deleting) awaitPlacement(pass, twin);
  // Once a node of the provider has taken the twin, the deadline is that node's to enforce.
  const keepsDeadline = !twin.status.startTime || twin.ignoresDeadline;
  if (!pass.deleting && keepsDeadline && pass.isPastDeadline()) return pass.end(deadlineExceeded);
  // An update would release a twin that is still held.
  if (pass.deleting && !(twin.stopping && expectsTwin(pod))) return report(pass, twin, record);

  // The twin is held until home knows of it. So a pod with no record has never run, and one with a record may have.
  if (isHeldUntilRecorded(pod) && recordOf(pod)?.id !== twin.id) {
    await report(pass, twin, record);
    if (recordOf(pass.pod)?.id !== twin.id) return;
  }
  await allInOrder([report(pass, twin, record), update(pass)]);
}

/** Notes a wait if no node of the provider has taken the twin, unless the twin's status explains that itself. */
function awaitPlacement(pass: Pass, { status }: Twin): void {
  const { lastPlaced } = pass.context;
  const { seenAt } = pass.notes;
  if (status.containerStatuses) {
    if (!pass.pod.status?.containerStatuses) Object.assign(lastPlaced, { at: pass.now, seenAt });
    return;
  }
  const { reason, message } = conditionOf(status.conditions, "PodScheduled") ?? {};
  if (status.phase === "Running" || status.message || reason === "Unschedulable") return;
  // In a burst, earlier pods are being placed all the time. Saying so on each pod would only slow the burst down.
  const movedAt = lastPlaced.seenAt <= seenAt ? lastPlaced.at : 0;
  pass.wait({
    message: `the provider has the pod's twin, and has not started it${message ? `: ${message}` : ""}`,
    lookAgainAt: Infinity,
    quietUntil: Math.min(movedAt + quietWaitMs, seenAt + quietStartMs.unplaced),
  });
}

async function stop(pass: Pass, twin: Twin): Promise<void> {
  const grace = graceSeconds(pass.pod);
  if ((twin.stopping?.graceSeconds ?? Infinity) <= grace) return;
  await telling(pass, "FailedKillPod", pass.context.provider.delete(pass.ref, twin, grace));
}

async function overstays(pass: Pass, { stopping }: Twin): Promise<boolean> {
  const { provider, patienceMs } = pass.context;
  if (!stopping || needsConfirmedEnd(pass.pod)) return false;
  return pass.hasCome(stopping.dueAt + patienceMs) && !!(await provider.confirm(pass.pod));
}

async function report(pass: Pass, twin: Twin, record: TwinRecord): Promise<void> {
  const { pod } = pass;
  if (pass.finished) return;
  if (isTakenAway(pod, twin) && outlives(pod, twin)) return pass.markUnready(twinEvicted);

  // Deletion raises a pod's generation, and that alone is not worth a write.
  if (pass.deleting && !differs(mirror(pass, twin, record, false), pod.status)) return;
  const status = mirror(pass, twin, record, await pass.context.provider.isCurrent(pod));
  // A hold ends, and a deadline starts, with the first write.
  const mayWait = !pod.status?.containerStatuses && !isHeldUntilRecorded(pod) && !pod.spec.activeDeadlineSeconds;
  if (mayWait && isJustStarting(status)) {
    const quietMs = quietStartMs[twin.status.containerStatuses ? "placed" : "unplaced"];
    if (!pass.hasCome(pass.notes.seenAt + quietMs)) return;
  }
  return pass.write(status, record);
}

function mirror(pass: Pass, twin: Twin, { restarts }: TwinRecord, current: boolean): PodStatus {
  const { status, refusals } = twin;
  const disruption = isTakenAway(pass.pod, twin) ? twinEvicted : undefined;
  const mirrored = mirroredStatus(
    pass.pod,
    { status, earlierRestarts: restarts, refusals, disruption, current },
    pass.context.translation.value,
    pass.now,
  );
  return withDelay(pass, mirrored);
}

async function update(pass: Pass): Promise<void> {
  const dueAt = await telling(pass, "FailedReflection", pass.context.provider.update(pass.pod));
  if (dueAt !== undefined) pass.requeueAt(dueAt);
}

async function absent(pass: Pass, place: string): Promise<void> {
  const { departed } = pass.notes;
  const expected = expectsTwin(pass.pod);
  if (pass.finished && !pass.deleting) return;
  // A twin also drops out of sight when someone on the provider takes our labels off it. A new one may not be in sight yet.
  const seenToGo = departed?.stopping?.graceSeconds === 0;
  if ((expected || departed || pass.deleting) && !seenToGo && (await pass.context.provider.confirm(pass.pod)))
    return pass.wait({ message: "the provider has the pod's twin, but does not list it as this node's" });

  const neverReleased = runsOnce(pass.pod) && !expected;
  if (departed && isFinished(departed.status) && !neverReleased && !outlives(pass.pod, departed)) {
    await report(pass, departed, recordFor(pass.pod, place, departed));
  }
  // A twin that a new list merely lacks was last seen in some earlier state.
  const wasSeenToEnd = departed && (departed.stopping ?? isFinished(departed.status));
  const isTold = pass.finished || (wasSeenToEnd && !neverReleased);
  const outcome = isTold ? undefined : unseenOutcome(pass.pod, pass.context.provider.outcome(pass.pod));
  if (outcome === "Succeeded") await pass.write(succeededStatus(pass.pod, pass.now));
  if (outcome === "Failed") await pass.loseTwin(place, "The pod's twin has failed and is gone from the provider");
  if (pass.deleting || pass.finished) return pass.end();
  if (pass.isPastDeadline()) return pass.end(deadlineExceeded);
  const rejected = rejection(pass.pod, pass.context.capacity.value, () => podsWithTwins(pass));
  if (rejected) return pass.reject(rejected);
  if (expected) await pass.loseTwin(place, "The pod's twin is gone from the provider");
  pass.notes.departed = undefined;
  if (!pass.finished) await create(pass, place);
}

function podsWithTwins({ context: { pods, provider } }: Pass): Pod[] {
  return pods.list().filter(({ metadata }) => provider.twin(refOf(keyOf(metadata)))?.podUid === metadata.uid);
}

async function create(pass: Pass, place: string): Promise<void> {
  const { provider, translation, recorder, pods } = pass.context;
  const { pod } = pass;
  const { refused } = pass.notes;
  if (refused && !pass.hasCome(refused.retryAt)) return;
  try {
    await provider.create(pod, { history: historyOf(pod, pass.now), held: isHeldUntilRecorded(pod) });
  } catch (error) {
    if (!isWorthTelling(error)) throw error;
    const times = (refused?.times ?? 0) + 1;
    const retryAt = Date.now() + backoffMs(times, 500, 30_000);
    await pass.holdBack(messageOf(error));
    pass.notes.refused = { times, retryAt };
    return pass.requeueAt(retryAt);
  }
  pass.notes.refused = undefined;
  pass.notes.searchIn = { place };
  for (const notice of podNotices(pod, translation.value)) recorder.record(pods.resource, pod, notice);
}

async function awaitPredecessor(pass: Pass): Promise<void> {
  const tellAt = pass.notes.seenAt + quietWaitMs;
  if (!pass.deleting && !pass.hasCome(tellAt)) return;
  return pass.holdBack("the twin of an earlier pod of this name has yet to stop");
}

/** Puts a request's failure in the pod's events, and still throws it for the queue to retry. */
async function telling<T>(pass: Pass, reason: string, request: Promise<T>): Promise<T> {
  try {
    return await request;
  } catch (error) {
    if (isWorthTelling(error)) pass.warn({ reason, message: messageOf(error) });
    throw error;
  }
}

/** A lost connection shows on the Node, and a conflict passes by itself. */
function isWorthTelling(error: unknown): boolean {
  return error instanceof Refused || (error instanceof ApiError && !hasCode(error, 409, 429));
}
