import { expect, test } from "vitest";
import { aContext } from "../../../test/support/context.ts";
import { planOrphan, planPod } from "./plan.ts";

const now = Date.parse("2030-01-01T00:10:00Z");
const at = (seconds: number) => now + seconds * 1000;
const iso = (seconds: number) => new Date(at(seconds)).toISOString();
const ref = { namespace: "home", name: "p" };

const states = {
  Running: { running: {} },
  Succeeded: { terminated: { exitCode: 0 } },
  Failed: { terminated: { exitCode: 1 } },
};
const starting = {
  phase: "Pending",
  containerStatuses: [{ name: "main", state: { waiting: { reason: "ContainerCreating" } } }],
};
const inPhase = (phase: string) => ({
  phase,
  startTime: iso(-100),
  containerStatuses: [{ name: "main", state: states[phase] }],
});
const aTwin = (status: object = inPhase("Running"), rest = {}) => ({
  id: "t",
  podNamespace: "home",
  podUid: "1",
  status,
  ...rest,
});
const stopping = (dueIn: number, graceSeconds = 30, interrupted = true) => ({
  stopping: { dueAt: at(dueIn), graceSeconds, interrupted },
});

// Parts of a pod.
const recorded = (phase = "Running", record = "there/t") => ({
  metadata: { annotations: { "twinlet.dev/twin": record } },
  status: inPhase(phase),
});
const deleted = { metadata: { deletionTimestamp: iso(20), deletionGracePeriodSeconds: 30 } };
const overdue = { metadata: { ...deleted.metadata, deletionTimestamp: iso(-60) } };
const never = { spec: { restartPolicy: "Never" } };
const onFailure = { spec: { restartPolicy: "OnFailure" } };
const stateful = { metadata: { ownerReferences: [{ kind: "StatefulSet" }] } };
const daemon = { metadata: { ownerReferences: [{ kind: "DaemonSet", controller: true }] } };
const deadline = (seconds: number) => ({
  spec: { activeDeadlineSeconds: 100 + seconds },
  status: { startTime: iso(-100) },
});
const hostPort = { spec: { containers: [{ name: "main", ports: [{ hostPort: 80 }] }] } };

// Parts of a snapshot.
const down = { health: { state: "down", cause: "no route" } };
const unmapped = { namespace: { state: "unmapped" } };
const moved = { namespace: { state: "ready", name: "elsewhere" } };
const forbidden = { namespace: { state: "unavailable", reason: "403" } };
const confirmed = (twin?: object) => ({ replies: { confirmTwin: { twin } } });
const retired = (found?: object) => ({ replies: { retireTwin: { found } } });
const searched = (found?: object) => ({ memory: { searchIn: {} }, replies: { searchTwin: { found } } });
const unplaced = aTwin({
  phase: "Pending",
  conditions: [{ type: "PodScheduled", status: "False", reason: "Unschedulable" }],
});
const unplacedPod = { metadata: recorded().metadata, status: { startTime: iso(-100) } };
const marked = { status: { conditions: [{ type: "twinlet.dev/HandingBack", status: "True" }] } };
const noRoom = (dueIn: number) => ({ noRoom: { scope: "node", message: "full", dueAt: at(dueIn) } });
const closed = (areClosed: boolean, others = {}) => ({
  replies: { closeNodes: { retryAt: areClosed ? undefined : at(0.25) }, ...others },
});

function aPod(parts = []) {
  const merged = (key: string, base: object) => Object.assign(base, ...parts.map((part) => part[key]));
  return {
    metadata: merged("metadata", { ...ref, uid: "1", generation: 1 }),
    spec: merged("spec", { restartPolicy: "Always", containers: [{ name: "main" }] }),
    status: merged("status", { phase: "Pending" }),
  };
}

function aSnapshot({ pod, memory, ...rest }) {
  return deepFreeze({
    ref,
    pod: aPod(pod),
    namespace: { state: "ready", name: "there" },
    health: { state: "up" },
    context: aContext(),
    isCurrent: true,
    admitted: () => [],
    handoverAt: at(-1),
    lastScheduled: { at: 0, seenAt: 0 },
    patienceMs: 60_000,
    memory: { uid: "1", seenAt: at(-100), ...memory },
    replies: {},
    ...rest,
  });
}

/** The planner must change nothing that it is given. */
function deepFreeze(value) {
  if (typeof value === "object" && value !== null) Object.values(Object.freeze(value)).forEach(deepFreeze);
  return value;
}

/** A plan on one line: its state, its actions, `↻` if it plans again, and the seconds until the next reconcile. */
function summary(plan): string {
  const describe = ({ type, status, record, options, graceSeconds, twinNamespace }) => {
    const unready = status?.conditions?.find((each) => each.type === "Ready")?.reason;
    const reason = status?.reason ?? (/^(Provider|Twin|Offloading)/.test(unready) && `unready:${unready}`);
    const details = [
      status?.phase,
      reason,
      record && `${record.twinNamespace}/${record.id}`,
      options?.held && "held",
      graceSeconds,
      twinNamespace,
    ];
    const shown = details.filter(Boolean).join(" ");
    return shown ? `${type}(${shown})` : type;
  };
  if (!plan) return "nothing";
  const actions = plan.actions.map(describe).join(plan.concurrent ? " & " : ", ");
  const requeue = plan.requeueAt && `+${(plan.requeueAt - now) / 1000}s`;
  return [`${plan.state}:`, actions, plan.replan && "↻", plan.wait && "waits", requeue].filter(Boolean).join(" ");
}

// prettier-ignore
test.for([
  // No twin yet.
  ["a new pod", {}, "Creating: createTwin"],
  ["a new Never pod", { pod: [never] }, "Creating: createTwin(held)"],
  ["a StatefulSet's new pod", { pod: [stateful] }, "Creating: createTwin(held)"],
  ["a DaemonSet's pod, even in an outage", { pod: [daemon], ...down }, "Placeholder: setStatus(Running NotOffloaded)"],
  ["a DaemonSet's deleted pod", { pod: [daemon, deleted] }, "Finished: setStatus(Failed), deletePod"],
  ["a pod that cannot be offloaded", { pod: [{ spec: { volumes: [{ projected: { sources: [{ podCertificate: {} }] } }] } }] }, "Blocked: setStatus(Pending OffloadingBackOff)"],
  ["a pod larger than the node", { pod: [{ spec: { overhead: { cpu: "2" } } }], capacity: { cpu: "1" } }, "Finished: setStatus(Failed OutOfcpu)"],
  ["a pod whose host port is taken", { pod: [hostPort], admitted: () => [aPod([hostPort])] }, "Finished: setStatus(Failed NodePorts)"],
  ["a refused pod", { memory: { refused: { message: "no", retryAt: at(5) } } }, "Blocked: setStatus(Pending OffloadingBackOff) +5s"],
  ["a refused pod whose backoff is over", { memory: { refused: { message: "no", retryAt: at(0) } } }, "Creating: createTwin"],
  ["a refused pod whose deadline comes first", { pod: [deadline(2)], memory: { refused: { message: "no", retryAt: at(5) } } }, "Blocked: setStatus(Pending OffloadingBackOff) +2s"],
  ["a twinless pod past its deadline", { pod: [deadline(0)] }, "Finished: setStatus(Failed DeadlineExceeded)"],
  ["a deleted pod, before it is removed", { pod: [deleted] }, "Verifying: confirmTwin ↻"],
  ["a deleted pod that has no twin for certain", { pod: [deleted], ...confirmed() }, "Finished: setStatus(Failed), deletePod"],
  ["a deleted pod that only a finalizer holds", { pod: [deleted, { metadata: { deletionGracePeriodSeconds: 0 } }], ...confirmed() }, "Finished: setStatus(Failed)"],

  // An earlier pod's twin has the name.
  ["a pod whose predecessor is stopping", { twin: aTwin({}, { podUid: "0" }), memory: { seenAt: at(-4) } }, "Blocked: +6s"],
  ["a pod whose predecessor lingers", { twin: aTwin({}, { podUid: "0" }) }, "Blocked: setStatus(Pending OffloadingBackOff)"],
  ["a recorded pod behind a predecessor", { pod: [recorded()], twin: aTwin({}, { podUid: "0" }) }, "Verifying: confirmTwin ↻"],
  ["a pod whose twin runs beside its predecessor", { pod: [recorded()], twin: aTwin({}, { podUid: "0" }), ...confirmed(aTwin()) }, "Following: setStatus(Running there/t) & updateTwin"],

  // The twin is there.
  ["a pod whose twin runs", { twin: aTwin() }, "Following: setStatus(Running there/t) & updateTwin"],
  ["a pod whose twin has just been scheduled", { twin: aTwin(starting), memory: { seenAt: at(0) } }, "Following: updateTwin +1s"],
  ["a pod whose twin is slow to start", { twin: aTwin(starting) }, "Following: setStatus(Pending there/t) & updateTwin"],
  ["a pod whose twin is not scheduled", { twin: aTwin({ phase: "Pending" }), memory: { seenAt: at(-20) } }, "Following: updateTwin waits +40s"],
  ["a Never pod that has not recorded its twin", { pod: [never], twin: aTwin(starting), memory: { seenAt: at(0) } }, "Held: setStatus(Pending there/t) ↻"],
  ["a Never pod that has recorded its twin", { pod: [never, recorded()], twin: aTwin() }, "Following: setStatus(Running there/t) & updateTwin"],
  ["a pod whose twin has succeeded", { pod: [onFailure, recorded()], twin: aTwin(inPhase("Succeeded")) }, "Finished: setStatus(Succeeded there/t) ↻"],
  ["a finished pod with a finished twin", { pod: [recorded("Succeeded")], twin: aTwin(inPhase("Succeeded")) }, "Finished:"],
  ["a finished pod whose twin still runs", { pod: [recorded("Failed")], twin: aTwin() }, "Terminating: deleteTwin(30) ↻"],
  ["an unscheduled twin past the deadline", { pod: [deadline(0)], twin: aTwin({ phase: "Pending" }) }, "Finished: setStatus(Failed DeadlineExceeded)"],
  ["a started twin, whose kubelet keeps the deadline", { pod: [recorded(), deadline(0)], twin: aTwin() }, "Following: setStatus(Running there/t) & updateTwin"],
  ["a twin that ignores the deadline", { pod: [recorded(), deadline(7)], twin: aTwin(undefined, { ignoresDeadline: true }) }, "Following: setStatus(Running there/t) & updateTwin +7s"],
  ["a pod whose twin was replaced", { pod: [recorded("Running", "there/old")], twin: aTwin() }, "Lost: setStatus(Running TwinLost there/) ↻"],
  ["a Never pod whose twin was replaced", { pod: [never, recorded("Running", "there/old")], twin: aTwin() }, "Lost: setStatus(Failed TwinLost) ↻"],

  // The provider stops the twin.
  ["a pod whose twin is evicted", { pod: [recorded()], twin: aTwin(undefined, stopping(10)) }, "Evicted: setStatus(Running unready:TwinEvicted) & updateTwin +70s"],
  ["a pod whose evicted twin exits with 0", { pod: [onFailure, recorded()], twin: aTwin(inPhase("Succeeded"), stopping(10)) }, "Evicted: setStatus(Running unready:TwinEvicted) ↻"],
  ["a Never pod whose evicted twin exits with 0", { pod: [never, recorded()], twin: aTwin(inPhase("Succeeded"), stopping(10)) }, "Finished: setStatus(Failed TwinEvicted there/t) ↻"],
  ["a twin that seems to overstay", { pod: [recorded()], twin: aTwin(undefined, stopping(-60)) }, "Verifying: confirmTwin ↻"],
  ["a twin that overstays", { pod: [recorded()], twin: aTwin(undefined, stopping(-60)), ...confirmed(aTwin()) }, "Finished: setStatus(Failed TwinUnresponsive)"],

  // The pod is deleted.
  ["a deleted pod whose twin runs", { pod: [recorded(), deleted], twin: aTwin() }, "Terminating: deleteTwin(30) ↻"],
  ["a deleted pod whose grace period is cut", { pod: [deleted, { metadata: { deletionGracePeriodSeconds: 0 } }], twin: aTwin(undefined, stopping(10)) }, "Terminating: deleteTwin(1) ↻"],
  ["a deleted pod whose twin is stopping", { pod: [recorded(), deleted], twin: aTwin(undefined, stopping(10)) }, "Terminating: setStatus(Running there/t) & updateTwin +10s"],
  ["a deleted pod whose twin may be held", { pod: [never, deleted], twin: aTwin(starting, stopping(10)) }, "Terminating: setStatus(Pending there/t) +10s"],
  ["a StatefulSet's deleted pod whose twin overstays", { pod: [stateful, recorded(), deleted], twin: aTwin(undefined, stopping(-600)) }, "Terminating: setStatus(Running there/t) & updateTwin waits"],
  ["a deleted pod whose twin has stopped", { pod: [recorded("Failed"), deleted], twin: aTwin(inPhase("Failed"), stopping(0, 0)) }, "Finished: deletePod"],

  // The twin has gone.
  ["a pod whose twin is missing from the cache", { pod: [recorded()] }, "Verifying: confirmTwin ↻"],
  ["a pod whose twin has lost our labels", { pod: [recorded()], ...confirmed(aTwin()) }, "OutOfSight: waits +0.2s"],
  ["a pod whose twin is gone", { pod: [recorded()], ...confirmed() }, "Lost: setStatus(Running TwinLost there/) ↻"],
  ["a pod that has recorded its twin's loss", { pod: [{ metadata: recorded("Running", "there/").metadata, status: { phase: "Running", startTime: iso(-9) } }] }, "Creating: createTwin"],
  ["a Never pod whose twin is gone", { pod: [never, recorded()], ...confirmed() }, "Lost: setStatus(Failed TwinLost) ↻"],
  ["a Never pod whose held twin failed and went", { pod: [never], memory: { departed: aTwin(inPhase("Failed"), stopping(0, 0)) } }, "Creating: createTwin(held)"],
  ["a pod whose twin was seen to succeed and go", { pod: [onFailure, recorded()], memory: { departed: aTwin(inPhase("Succeeded"), stopping(0, 0, false)) } }, "Finished: setStatus(Succeeded there/t) ↻"],
  ["a pod whose twin succeeded unseen", { pod: [onFailure, recorded()], outcome: "Succeeded", ...confirmed() }, "Finished: setStatus(Succeeded) ↻"],
  ["a Never pod whose twin failed unseen", { pod: [never, recorded()], outcome: "Failed", ...confirmed() }, "Lost: setStatus(Failed TwinLost)"],
  ["a finished pod whose twin is gone", { pod: [recorded("Succeeded")] }, "Finished:"],

  // The provider cannot be seen.
  ["a pod in an outage", { pod: [recorded()], ...down }, "ProviderDown: setStatus(Running unready:ProviderUnreachable) waits"],
  ["a deleted pod in an outage", { pod: [recorded("Failed"), deleted], ...down }, "ProviderDown: waits"],
  ["a pod before the first list", { pod: [recorded(), deleted], namespace: { state: "loading", reason: "" } }, "Loading: waits +10s"],
  ["a new pod where lists are forbidden", forbidden, "Blocked: setStatus(Pending OffloadingBackOff)"],
  ["a running pod where lists are forbidden", { pod: [recorded()], ...forbidden }, "OutOfSight: setStatus(Running unready:ProviderUnavailable) waits"],
  ["a deleted pod there", { pod: [recorded(), deleted], ...forbidden }, "OutOfSight: setStatus(Running unready:ProviderUnavailable) waits +80s"],
  ["a deleted pod there, after the wait", { pod: [recorded(), overdue], ...forbidden }, "Finished: setStatus(Failed ProviderUnavailable), deletePod"],
  ["a StatefulSet's deleted pod there, after the wait", { pod: [stateful, recorded(), overdue], ...forbidden }, "OutOfSight: setStatus(Running unready:ProviderUnavailable) waits"],

  // The mapping changes.
  ["a new pod in an unmapped namespace", unmapped, "Blocked: setStatus(Pending OffloadingBackOff)"],
  ["a pod whose mapping has just gone", { pod: [recorded()], ...unmapped, handoverAt: at(30) }, "Displaced: waits +30s"],
  ["a deleted pod whose mapping has just gone", { pod: [recorded(), deleted], ...unmapped, handoverAt: at(30) }, "Displaced: retireTwin(there) ↻"],
  ["a pod whose mapping has stayed away", { pod: [recorded()], ...unmapped }, "Displaced: retireTwin(there) ↻"],
  ["a pod whose twin would have another name", { pod: [recorded(), { metadata: { annotations: { "twinlet.dev/twin": "there/t", "twinlet.dev/twin-name": "other" } } }] }, "Displaced: retireTwin(there) ↻"],
  ["a displaced twin that is stopping", { pod: [recorded()], ...moved, ...retired({}) }, "Displaced: setStatus(Running unready:OffloadingAborted) waits +1s"],
  ["a displaced twin that overstays", { pod: [recorded()], ...moved, ...retired({}), handoverAt: at(-91) }, "Finished: setStatus(Failed OffloadingAborted)"],
  ["a displaced twin that an outage kept from being stopped", { pod: [recorded()], ...moved, ...retired({}), handoverAt: at(-900), memory: { retiredAt: at(0) } }, "Displaced: setStatus(Running unready:OffloadingAborted) waits +1s"],
  ["a displaced twin that cannot be read", { pod: [recorded()], ...moved, ...retired({ refusal: "403" }) }, "Finished: setStatus(Failed OffloadingAborted)"],
  ["a StatefulSet's displaced twin that cannot be read", { pod: [stateful, recorded()], ...moved, ...retired({ refusal: "403" }) }, "Displaced: setStatus(Running unready:OffloadingAborted) waits +10s"],
  ["a pod whose twin has stopped and whose namespace has moved", { pod: [recorded()], ...moved, ...retired() }, "Lost: setStatus(Running TwinLost elsewhere/)"],
  ["a pod whose twin has stopped and whose namespace is unmapped", { pod: [recorded()], ...unmapped, ...retired() }, "Finished: setStatus(Failed OffloadingAborted)"],

  // The provider has no room.
  ["a pod that overfills the pools", { overfill: "taken" }, "Blocked: setStatus(Pending OffloadingBackOff) +2s"],
  ["a pod that lacks room, before its timeout", { pod: [unplacedPod], twin: unplaced, ...noRoom(5) }, "Following: setStatus(Pending there/t) & updateTwin +5s"],
  ["one whose timeout is over", { pod: [unplacedPod], twin: unplaced, ...noRoom(0) }, "HandingBack: closeNodes ↻"],
  ["one whose node is not closed yet", { pod: [unplacedPod], twin: unplaced, ...noRoom(0), ...closed(false) }, "Following: setStatus(Pending there/t) & updateTwin +0.25s"],
  ["one whose node is closed", { pod: [unplacedPod], twin: unplaced, ...noRoom(0), ...closed(true) }, "HandingBack: setStatus(Pending) ↻"],
  ["a marked pod, after a restart too", { pod: [unplacedPod, marked], twin: unplaced }, "HandingBack: deleteTwin(30) ↻"],
  ["a marked pod whose twin has started after all", { pod: [unplacedPod, marked], twin: aTwin() }, "Following: setStatus(Running there/t) & updateTwin"],
  ["a marked pod whose twin has left the cache", { pod: [unplacedPod, marked] }, "Verifying: confirmTwin ↻"],
  ["a marked pod whose twin is still there", { pod: [unplacedPod, marked], ...confirmed(unplaced) }, "HandingBack: waits +0.2s"],
  ["a marked pod whose twin is gone", { pod: [unplacedPod, marked], ...closed(true, { confirmTwin: {} }) }, "HandingBack: handBack(Failed NoRoomOnProvider), deletePod"],
  ["a marked pod whose node has opened again", { pod: [unplacedPod, marked], ...closed(false, { confirmTwin: {} }) }, "HandingBack: +0.25s"],
  ["a marked pod in an outage", { pod: [unplacedPod, marked], ...down }, "ProviderDown: setStatus(Pending unready:ProviderUnreachable) waits"],
  ["a pod that only the provider says was handed back", { pod: [{ status: { phase: "Failed", reason: "NoRoomOnProvider" } }] }, "Finished:"],
  ["a pod that was handed back just before a restart", { pod: [marked, { status: { phase: "Failed", reason: "NoRoomOnProvider" } }] }, "HandingBack: deletePod"],

  // An earlier run may have left a twin with no record.
  ["a StatefulSet's inherited pod", { pod: [stateful], memory: { searchIn: {} } }, "Verifying: searchTwin ↻"],
  ["one that has no twin anywhere", { pod: [stateful], ...searched() }, "Creating: createTwin(held)"],
  ["one with a twin elsewhere, before the handover", { pod: [stateful], ...searched({ twinNamespace: "old" }), handoverAt: at(30) }, "OutOfSight: setStatus(Pending unready:OffloadingAborted) waits +0.2s"],
  ["one with a twin elsewhere, after it", { pod: [stateful], ...searched({ twinNamespace: "old" }) }, "OutOfSight: retireTwin(old), setStatus(Pending unready:OffloadingAborted) waits +0.2s"],
  ["a deleted one that may have a twin", { pod: [stateful, deleted], ...forbidden, ...searched({ twinNamespace: "there", refusal: "403" }) }, "OutOfSight: setStatus(Pending unready:ProviderUnavailable) waits +0.2s"],
])("the plan for %s", ([, given, want]) => {
  expect(summary(planPod(aSnapshot(given), now))).toBe(want);
});

test("a pod that has its twin's status needs no write", () => {
  const given = { pod: [recorded()], twin: aTwin() };
  const [{ status }] = planPod(aSnapshot(given), now).actions;
  expect(summary(planPod(aSnapshot({ ...given, pod: [recorded(), { status }] }), now))).toBe("Following: updateTwin");
});

test.for([
  { name: "the provider has scheduled nothing", lastScheduled: { at: 0, seenAt: 0 }, quiet: false },
  { name: "the provider is scheduling earlier pods", lastScheduled: { at: at(-1), seenAt: at(-30) }, quiet: true },
  { name: "the provider is scheduling later pods", lastScheduled: { at: at(-1), seenAt: at(-5) }, quiet: false },
  { name: "a minute has passed", lastScheduled: { at: at(-1), seenAt: at(-99) }, seenAt: at(-60), quiet: false },
])("does an unscheduled pod keep quiet if $name", ({ lastScheduled, seenAt = at(-20), quiet }) => {
  const { wait } = planPod(aSnapshot({ twin: aTwin({ phase: "Pending" }), lastScheduled, memory: { seenAt } }), now);
  expect(wait.quietUntil > now).toBe(quiet);
});

const former = { twin: aTwin(undefined, { podNamespace: "former" }), twinSource: aPod() };

// prettier-ignore
test.for([
  ["the pod's own twin", { twin: aTwin(), twinSource: aPod() }, "nothing"],
  ["a twin whose pod is gone", { twin: aTwin() }, "Orphaned: deleteTwin(1)"],
  ["an earlier pod's twin with time left", { twin: aTwin(undefined, { podUid: "0", ...stopping(20) }), twinSource: aPod() }, "Orphaned: deleteTwin(1)"],
  ["an orphan that has been stopped", { twin: aTwin(undefined, stopping(1, 1)) }, "nothing"],
  ["an orphan in an outage", { twin: aTwin(), ...down }, "nothing"],
  ["an orphan in a stale cache", { twin: aTwin(), ...forbidden }, "nothing"],
  ["a former namespace's twin before the handover", { ...former, handoverAt: at(30) }, "Displaced: +30s"],
  ["a former namespace's twin after it", former, "Displaced: deleteTwin(30)"],
])("the clean-up of %s", ([, given, want]) => {
  expect(summary(planOrphan(aSnapshot(given), now))).toBe(want);
});
