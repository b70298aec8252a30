import { expect, test } from "vitest";
import { expectsTwin } from "../api/twin-record.ts";
import type { Pod, PodStatus } from "../kube/types.ts";
import type { Stopping } from "./backend.ts";
import { graceSeconds, needsConfirmedEnd, needsNewTwin } from "./pod-rules.ts";

const aPod = ({ metadata = {}, spec = {}, status = {} }): Pod => ({
  metadata: { name: "web", ...metadata },
  spec: { containers: [], ...spec },
  status,
});
const cleanedUp = { dueAt: 0, graceSeconds: 0, interrupted: false };
const interrupted = { ...cleanedUp, interrupted: true };
const succeeded = { phase: "Succeeded" };
const disrupted = { ...succeeded, conditions: [{ type: "DisruptionTarget", status: "True" }] };

test.for<[string, string, PodStatus, Stopping | undefined, boolean]>([
  ["Always", "vanished while running", { phase: "Running" }, undefined, true],
  ["Always", "exited on the signal", succeeded, cleanedUp, true],
  ["Always", "was failed by its kubelet", { phase: "Failed" }, undefined, false],
  ["OnFailure", "exited on the signal", succeeded, interrupted, true],
  ["OnFailure", "was evicted unseen", disrupted, cleanedUp, true],
  ["OnFailure", "succeeded and was cleaned up", succeeded, cleanedUp, false],
  ["OnFailure", "failed and was cleaned up", { phase: "Failed" }, cleanedUp, false],
  ["Never", "vanished while running", { phase: "Running" }, undefined, false],
  ["Never", "exited on the signal", succeeded, interrupted, false],
])("under %s, is a twin replaced that %s", ([restartPolicy, , status, stopping, replaced]) => {
  const twin = { id: "1", podNamespace: "home", podUid: "2", status, stopping };
  expect(needsNewTwin(aPod({ spec: { restartPolicy } }), twin)).toBe(replaced);
});

test.for<[string, object, boolean]>([
  ["a StatefulSet's pod", { metadata: { ownerReferences: [{ kind: "StatefulSet" }] } }, true],
  ["a claim holder", { spec: { volumes: [{ persistentVolumeClaim: {} }] } }, true],
  ["an ephemeral volume's holder", { spec: { volumes: [{ ephemeral: {} }] } }, true],
  ["a ReplicaSet's pod", { metadata: { ownerReferences: [{ kind: "ReplicaSet" }] } }, false],
])("must the end of %s be confirmed", ([, pod, needed]) => {
  expect(needsConfirmedEnd(aPod(pod))).toBe(needed);
});

test.for<[string, object, number]>([
  ["the deletion's", { metadata: { deletionGracePeriodSeconds: 5 }, spec: { terminationGracePeriodSeconds: 60 } }, 5],
  ["else the spec's", { spec: { terminationGracePeriodSeconds: 60 } }, 60],
  ["never 0", { metadata: { deletionGracePeriodSeconds: 0 } }, 1],
])("a twin's grace period is %s", ([, pod, seconds]) => {
  expect(graceSeconds(aPod(pod))).toBe(seconds);
});

const recorded = (value: string) => ({ annotations: { "twinlet.dev/twin": value } });
const started = { startTime: "2026-01-01T00:00:00Z" };

test.for<[string, object, boolean]>([
  ["has one on record", { metadata: recorded("there/1"), status: started }, true],
  ["is between two", { metadata: recorded("there/"), status: started }, false],
  ["was copied from one that has", { metadata: recorded("there/1") }, false],
  ["ran under another agent", { status: { containerStatuses: [{ state: { running: {} } }] } }, true],
])("is a twin expected for a pod that %s", ([, pod, expected]) => {
  expect(expectsTwin(aPod(pod))).toBe(expected);
});
