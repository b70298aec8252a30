import { expect, test } from "vitest";
import type { Deployment, Pod } from "../../../src/kube/types.ts";
import { isRunning, newestFirst, whyNoPod, whyNotRunning } from "./pod-problems.ts";

const podWith = (status: object, metadata = {}): Pod => ({
  metadata: { name: "r", ...metadata },
  spec: { containers: [] },
  status,
});
const waiting = (reason: string, terminated?: object): object => ({
  containerStatuses: [{ name: "relay", state: { waiting: { reason, message: "no luck" } }, lastState: { terminated } }],
});
const running = { containerStatuses: [{ name: "relay", state: { running: {} } }] };

test.each<[string, object, string | undefined]>([
  ["is new", {}, undefined],
  ["is being created", waiting("ContainerCreating"), undefined],
  ["waits for an added init container", waiting("PodInitializing"), undefined],
  [
    "has an added container that waits",
    { containerStatuses: [{ name: "mesh", state: { waiting: { reason: "Odd" } } }] },
    undefined,
  ],
  ["runs", running, undefined],
  [
    "fits no node",
    { conditions: [{ type: "PodScheduled", status: "False", message: "full" }] },
    "pod r cannot be scheduled: full",
  ],
  ["was evicted", { phase: "Failed", reason: "Evicted" }, "pod r has failed: Evicted"],
  ["has no image", waiting("ErrImagePull"), "pod r is in ErrImagePull: no luck"],
  ["crashes with a message", waiting("CrashLoopBackOff", { message: "oops\n" }), "pod r is in CrashLoopBackOff: oops"],
  ["crashes with none", waiting("CrashLoopBackOff", { exitCode: 137 }), "pod r is in CrashLoopBackOff: exit code 137"],
])("the problem of a relay's pod that %s", (_name, status, want) => {
  expect(whyNotRunning(podWith(status))).toBe(want);
});

test("a pod runs once it has both an address and a running container", () => {
  const statuses = [running, { podIP: "10.1.0.1" }, { ...running, podIP: "10.1.0.1" }];
  expect(statuses.map((status) => isRunning(podWith(status)))).toEqual([false, false, true]);
});

test("a Deployment says why its pod is refused, while it is", () => {
  const failing = (status: string) =>
    ({ status: { conditions: [{ type: "ReplicaFailure", status, message: "quota" }] } }) as Deployment;
  expect([failing("True"), failing("False"), undefined].map(whyNoPod)).toEqual(["quota", undefined, undefined]);
});

test("the newest pod comes first, and a terminating one last", () => {
  const madeOn = (day: number, more = {}): Pod =>
    podWith({}, { creationTimestamp: `2026-01-0${day}T00:00:00Z`, ...more });
  const [old, fresh, leaving] = [madeOn(1), madeOn(2), madeOn(3, { deletionTimestamp: "2026-01-04T00:00:00Z" })];
  expect(newestFirst([leaving, old, fresh])).toEqual([fresh, old, leaving]);
});
