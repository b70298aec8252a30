import { expect, test } from "vitest";
import { aContext } from "../../test/support/context.ts";
import { conditionOf } from "../kube/status.ts";
import type { Pod, PodStatus } from "../kube/types.ts";
import {
  deadlineExceeded,
  endedStatus,
  mirroredStatus,
  twinlessStatus,
  unreadyStatus,
  type Report,
} from "./pod-status.ts";
import { differs } from "./status-difference.ts";

const context = aContext();
const earlier = "2026-01-01T00:00:00Z";
const now = Date.parse("2026-01-02T00:00:00Z");
const cause = { reason: "Cause", message: "why" };

const aPod = (status: PodStatus = {}, spec = {}): Pod => ({
  metadata: { name: "web", generation: 2 },
  spec: { containers: [{ name: "main" }], restartPolicy: "Always", ...spec },
  status,
});
const container = (state: object, fields = {}) => ({
  name: "main",
  image: "app",
  imageID: "",
  ready: false,
  restartCount: 0,
  state,
  ...fields,
});
const isTrue = (type: string) => ({ type, status: "True", lastTransitionTime: earlier });
const running = {
  phase: "Running",
  conditions: [isTrue("Ready")],
  containerStatuses: [container({ running: { startedAt: earlier } })],
};
const exited = (exitCode: number, phase = "Running") => ({
  phase,
  containerStatuses: [container({ terminated: { exitCode } })],
});
const mirror = (pod: Pod, report: Partial<Report>, at = now) =>
  mirroredStatus(pod, { status: running, current: true, ...report }, context, at);

test.for<[string, Pod, Partial<Report>, object]>([
  [
    "has the virtual node's address",
    aPod(),
    { status: { hostIP: "10.0.0.1", podIP: "10.1.0.1" } },
    { hostIP: "192.0.2.1", podIPs: [{ ip: "10.1.0.1" }] },
  ],
  ["observes the generation at home", aPod(), { status: { observedGeneration: 7 } }, { observedGeneration: 2 }],
  [
    "does not observe an edit that is under way",
    aPod({ observedGeneration: 1 }),
    { current: false },
    { observedGeneration: 1 },
  ],
  [
    "keeps its class and start",
    aPod({ qosClass: "BestEffort", startTime: earlier }),
    { status: { qosClass: "Burstable" } },
    { qosClass: "BestEffort", startTime: earlier },
  ],
  ["does not return to Pending", aPod(running), { status: { phase: "Pending" } }, { phase: "Running" }],
  [
    "leaves out injected containers",
    aPod(),
    { status: { containerStatuses: [container({}, { name: "mesh" }), container({})] } },
    { containerStatuses: [{ name: "main" }] },
  ],
  [
    "adds the restarts of earlier twins",
    aPod(),
    { earlierRestarts: { main: 4 } },
    { containerStatuses: [{ restartCount: 4 }] },
  ],
  [
    "keeps a success that a new twin repeats",
    aPod(exited(0), { restartPolicy: "OnFailure" }),
    { earlierRestarts: {} },
    exited(0),
  ],
  [
    "fails if it was cut short",
    aPod(),
    { status: exited(0, "Succeeded"), disruption: cause },
    { ...exited(0, "Failed"), ...cause },
  ],
])("a mirrored status %s", ([, pod, report, want]) => {
  expect(mirror(pod, report)).toMatchObject(want);
});

const gated = { readinessGates: [{ conditionType: "gate" }] };

test.for<[string, Pod, Partial<Report>, string, string | undefined]>([
  ["a closed gate holds back Ready", aPod({}, gated), {}, "Ready", "False"],
  ["an open gate does not", aPod({ conditions: [isTrue("gate")] }, gated), {}, "Ready", "True"],
  ["another's at home stays", aPod({ conditions: [isTrue("theirs")] }), {}, "theirs", "True"],
  [
    "another's on the provider stays there",
    aPod(),
    { status: { conditions: [isTrue("theirs")] } },
    "theirs",
    undefined,
  ],
  [
    "an unscheduled twin's pod is scheduled",
    aPod(),
    { status: { conditions: [{ type: "PodScheduled", status: "False" }] } },
    "PodScheduled",
    "True",
  ],
  ["a twin being stopped is not Ready", aPod(), { disruption: cause }, "Ready", "False"],
  [
    "one that was stopped was disrupted",
    aPod(),
    { status: exited(0, "Succeeded"), disruption: cause },
    "DisruptionTarget",
    "True",
  ],
])("of the conditions, %s", ([, pod, report, type, want]) => {
  expect(conditionOf(mirror(pod, report).conditions, type)?.status).toBe(want);
});

test.for<[string, (pod: Pod, at: number) => PodStatus]>([
  ["mirrored", (pod, at) => mirror(pod, {}, at)],
  ["gated", (pod, at) => mirror(aPod(pod.status, gated), {}, at)],
  ["disrupted", (pod, at) => mirror(pod, { disruption: cause }, at)],
  ["unready", (pod, at) => unreadyStatus(pod, cause, at)],
  ["twinless", (pod, at) => twinlessStatus(pod, cause, at)],
  ["ended", (pod, at) => endedStatus(pod, cause, at)],
])("a status that is %s changes once, and not again a minute later", ([, next]) => {
  const first = next(aPod(running), now);
  expect([differs(first, running), differs(next(aPod(first), now + 60_000), first)]).toEqual([true, false]);
});

const waiting = (reason: string) => ({ containerStatuses: [container({ waiting: { reason } })] });
const never = (restartPolicyRules: object[] = []) => ({
  containers: [{ name: "main", restartPolicy: "Never", restartPolicyRules }],
});
const onCode = (operator: string) => never([{ action: "Restart", exitCodes: { operator, values: [1] } }]);
const restarts = { restartCount: 1, state: { waiting: cause } };

test.for<[string, Pod, object]>([
  ["was running counts as killed", aPod(running), { ...restarts, lastState: { terminated: { exitCode: 137 } } }],
  ["was backing off counts a restart", aPod(waiting("CrashLoopBackOff")), restarts],
  ["never started counts none", aPod(waiting("ContainerCreating")), { restartCount: 0 }],
  ["may not restart stays ended", aPod(exited(1), never()), { state: { terminated: { exitCode: 1 } } }],
  ["may restart on its exit code does", aPod(exited(1), onCode("In")), restarts],
  [
    "may restart on other codes stays ended",
    aPod(exited(1), onCode("NotIn")),
    { state: { terminated: { exitCode: 1 } } },
  ],
])("without its twin, a container that %s", ([, pod, want]) => {
  expect(twinlessStatus(pod, cause, now).containerStatuses).toMatchObject([want]);
});

test.for([
  { given: cause, want: "True" },
  { given: deadlineExceeded, want: undefined },
])("a pod ended by $given.reason has DisruptionTarget $want", ({ given, want }) => {
  const status = endedStatus(aPod(running), given, now);
  expect(status).toMatchObject({
    phase: "Failed",
    ...given,
    containerStatuses: [{ state: { terminated: { exitCode: 137 } } }],
  });
  expect(conditionOf(status.conditions, "DisruptionTarget")?.status).toBe(want);
});
