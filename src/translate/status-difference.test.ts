import { expect, test } from "vitest";
import type { PodStatus } from "../kube/types.ts";
import { differs, essentials, isJustStarting } from "./status-difference.ts";

const one = (fields: object, phase?: string): PodStatus => ({
  phase,
  containerStatuses: [{ name: "main", image: "app", imageID: "", ready: true, restartCount: 0, ...fields }],
});
const ready = { type: "Ready", status: "True" };
const initialized = { type: "Initialized", status: "True" };
const mount = { name: "data", mountPath: "/data" };

test.for<[string, PodStatus, PodStatus, boolean]>([
  ["another phase", { phase: "Running" }, { phase: "Pending" }, true],
  ["a new address", { podIP: "10.0.0.1" }, {}, true],
  ["a reason that has passed", {}, { reason: "TwinLost" }, true],
  ["a later generation", { observedGeneration: 2 }, { observedGeneration: 1 }, true],
  ["a new limit", one({ resources: { limits: { cpu: "1" } } }), one({ resources: {} }), true],
  ["conditions in another order", { conditions: [ready, initialized] }, { conditions: [initialized, ready] }, false],
  ["empty values", { message: "", podIPs: [] }, {}, false],
  ["a field that the server drops", { observedGeneration: 1 }, {}, false],
  [
    "a dropped field in a stored one",
    one({ volumeMounts: [{ ...mount, recursiveReadOnly: "Disabled" }] }),
    one({ volumeMounts: [mount] }),
    false,
  ],
])("is a write due for %s", ([, wanted, present, due]) => {
  expect(differs(wanted, present)).toBe(due);
});

test("the essentials leave out newer fields at any depth", () => {
  expect(essentials({ ...one({ stopSignal: "SIGINT" }, "Running"), observedGeneration: 1 })).toEqual(
    one({}, "Running"),
  );
});

const waiting = (reason: string, restartCount = 0) => one({ state: { waiting: { reason } }, restartCount }, "Pending");

test.for<[string, PodStatus, boolean]>([
  ["being created", waiting("ContainerCreating"), true],
  ["failing to pull", waiting("ErrImagePull"), false],
  ["being created again", waiting("ContainerCreating", 1), false],
  ["running", one({ state: { running: {} } }, "Running"), false],
])("is a pod just starting when %s", ([, status, starting]) => {
  expect(isJustStarting(status)).toBe(starting);
});
