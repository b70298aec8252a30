import { expect, test } from "vitest";
import { quantitiesOf } from "../kube/amounts.ts";
import { isLabelValue } from "../kube/validation.ts";
import { costOf, creatorLabel, unmetDemand } from "./pod-cost.ts";

const asking = (requests, limits?, name = "main") => ({ name, resources: { requests, limits } });
const cpu = (amount: string) => asking({ cpu: amount });
const sidecar = (amount: string) => ({ ...cpu(amount), restartPolicy: "Always" });

test.for([
  ["nothing requested", { containers: [{ name: "main" }] }, {}],
  [
    "containers add up",
    { containers: [cpu("100m"), asking({ cpu: "1", memory: "1Gi" })] },
    { cpu: "1100m", memory: "1Gi" },
  ],
  [
    "the largest init container",
    { containers: [cpu("50m")], initContainers: [cpu("100m"), cpu("900m")] },
    { cpu: "900m" },
  ],
  ["a sidecar runs throughout", { containers: [cpu("1")], initContainers: [sidecar("200m")] }, { cpu: "1200m" }],
  [
    "a sidecar before an init container",
    { containers: [cpu("1")], initContainers: [sidecar("1"), cpu("3")] },
    { cpu: "4" },
  ],
  ["a sidecar after one", { containers: [cpu("1")], initContainers: [cpu("3"), sidecar("1")] }, { cpu: "3" }],
  ["overhead", { containers: [cpu("1")], overhead: { cpu: "250m", memory: "1Mi" } }, { cpu: "1250m", memory: "1Mi" }],
  ["a limit with no request", { containers: [asking(undefined, { "nvidia.com/gpu": 2 })] }, { "nvidia.com/gpu": "2" }],
  ["a limit above its request", { containers: [asking({ cpu: "1" }, { cpu: "8" })] }, { cpu: "1" }],
  ["a request of the whole pod", { containers: [cpu("1")], resources: { requests: { cpu: "2" } } }, { cpu: "2" }],
  ["one below its containers'", { containers: [cpu("4")], resources: { requests: { cpu: "0" } } }, { cpu: "4" }],
  [
    "a limit of the whole pod",
    { containers: [cpu("1")], resources: { limits: { cpu: "3", memory: "1Gi" } } },
    { cpu: "1", memory: "1Gi" },
  ],
  [
    "that limit and overhead",
    { containers: [], resources: { limits: { cpu: "3" } }, overhead: { cpu: "1" } },
    { cpu: "4" },
  ],
  ["a negative request", { containers: [cpu("2"), cpu("-2"), asking({ pods: "-1" })] }, { cpu: "2" }],
])("the cost of a pod: %s", ([, spec, cost]) => {
  expect(quantitiesOf(costOf(spec))).toEqual({ ...cost, pods: "1" });
});

test.for([
  ["what is still allocated", { allocatedResources: { cpu: "3" } }, "3"],
  ["what is still in force", { allocatedResources: { cpu: "2" }, resources: { requests: { cpu: "4" } } }, "4"],
  ["what it asks for, if that is more", { allocatedResources: { cpu: "1" } }, "2"],
])("a resized pod costs %s", ([, held, amount]) => {
  const status = { containerStatuses: [{ name: "main", ...held }] };
  expect(quantitiesOf(costOf({ containers: [cpu("2")] }, status)).cpu).toBe(amount);
});

const both = { cpu: "1", memory: "1Gi" };

test.for([
  ["None", { name: "main" }, undefined],
  ["Soft", { name: "main" }, "container main must request cpu, because the provider's enforcement is Soft"],
  [undefined, cpu("1"), "must request memory, because the provider's enforcement is Soft"],
  ["Soft", asking(both), undefined],
  ["Soft", asking(undefined, both), undefined],
  ["Hard", cpu("1"), "must request memory"],
  ["Hard", asking(both), "must have a limit for cpu"],
  ["Hard", asking(both, { cpu: "1", memory: "2Gi" }), "must have a limit for memory"],
  ["Hard", asking({ ...both, "ephemeral-storage": "1Gi" }, both), "must have a limit for ephemeral-storage"],
  ["Hard", asking(undefined, { cpu: "0", memory: "1Gi" }), "must have a limit for cpu"],
  ["Hard", asking(both, { cpu: "1000m", memory: "1024Mi" }), undefined],
  ["Hard", asking(undefined, { ...both, "nvidia.com/gpu": "0" }), undefined],
])("mode %s and the container %j", ([mode, container, demand]) => {
  const expected = demand && expect.stringContaining(demand);
  expect(unmetDemand({ containers: [container] }, mode)).toEqual(expected);
  expect(unmetDemand({ containers: [asking(both, both, "app")], initContainers: [container] }, mode)).toEqual(expected);
});

test.for([
  ["mypool-c34af51dd912", /^mypool-c34af51dd912$/],
  ["system:serviceaccount:a:b", /^system-serviceaccount-a-b$/],
  ["_robot$", /^robot-\w{10}$/],
  ["花子", /^user-\w{10}$/],
  ["a".repeat(70), /^a{52}-\w{10}$/],
])("the user %s has a label", ([user, label]) => {
  expect(creatorLabel(user)).toMatch(label);
  expect(isLabelValue(creatorLabel(user))).toBe(true);
});
