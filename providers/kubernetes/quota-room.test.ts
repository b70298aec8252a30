import { expect, test } from "vitest";
import { defaultCapacity } from "../../src/kube/capacity.ts";
import { roomIn, type TwinNamespace } from "./quota-room.ts";

const quota = (hard, used = {}, spec = {}) => ({
  metadata: { name: "share" },
  spec: { hard, ...spec },
  status: { used },
});
const twin = (resources, phase = "Running") => ({
  metadata: { name: "web" },
  spec: { containers: [{ name: "main", resources }] },
  status: { phase },
});
const complete = (given): TwinNamespace => ({
  limitRanges: [],
  podOf: () => undefined,
  hasTokenSecrets: true,
  ...given,
});
const only = (...quotas) => ({ quotas, twins: [] });

test.for<[string, object[], object]>([
  ["is the default with no namespace", [], {}],
  ["is the default with no quota", [only()], {}],
  [
    "is the tightest of the quotas",
    [only(quota({ cpu: "9" }), quota({ "limits.cpu": "6", "count/pods": "5" }))],
    { cpu: "6", pods: "5" },
  ],
  ["adds up namespaces", [only(quota({ cpu: "1" })), only(quota({ cpu: "2" }))], { cpu: "3" }],
  ["is at least the default if one namespace has no limit", [only(quota({ cpu: "1" })), only()], {}],
  [
    "has GPUs",
    [only(quota({ "requests.nvidia.com/gpu": "4" }, { "requests.nvidia.com/gpu": "1" }))],
    { "nvidia.com/gpu": "3" },
  ],
  [
    "ignores what no node has",
    [only(quota({ "requests.storage": "1Ti", "count/jobs.batch": "1", services: "1" }))],
    {},
  ],
  ["ignores a scoped quota", [only(quota({ pods: "0" }, {}, { scopes: ["BestEffort"] }))], {}],
  ["is never negative", [only(quota({ cpu: "1" }, { cpu: "3" }))], { cpu: "0" }],
  [
    "includes what our twins use",
    [{ quotas: [quota({ cpu: "8", pods: "9" }, { cpu: "3", pods: "2" })], twins: [twin({ requests: { cpu: "2" } })] }],
    { cpu: "7", pods: "8" },
  ],
  [
    "does not count a finished twin",
    [{ quotas: [quota({ cpu: "8" }, { cpu: "3" })], twins: [twin({ requests: { cpu: "2" } }, "Succeeded")] }],
    { cpu: "5" },
  ],
])("a node's room %s", ([, namespaces, want]) => {
  expect(roomIn(namespaces.map(complete)).capacity).toEqual({ ...defaultCapacity, ...want });
});

const defaults = (fields) => [{ spec: { limits: [{ type: "Container", ...fields }] } }];
const defaulted = { twins: [twin({ requests: { cpu: "100m" }, limits: { cpu: "1" } })], podOf: () => twin({}) };

// prettier-ignore
test.for<[string, object, object]>([
  ["nothing where twins cost what their pods request", { quotas: [quota({ cpu: "8" }, { cpu: "2" })], twins: [twin({ requests: { cpu: "2" } })] }, { limits: { cpu: "8" }, reserved: {} }],
  ["what a default request adds", { ...defaulted, quotas: [quota({ cpu: "1" }, { cpu: "100m" })] }, { limits: { cpu: "1" }, reserved: { cpu: "100m" } }],
  ["what limits cost above requests", { ...defaulted, quotas: [quota({ "limits.cpu": "4" }, { "limits.cpu": "1" })] }, { limits: { cpu: "4" }, reserved: { cpu: "1" } }],
  ["only as many pods as default requests fit", { quotas: [quota({ cpu: "1" }, { cpu: "250m" })], limitRanges: defaults({ defaultRequest: { cpu: "100m" } }), twins: [] }, { limits: { cpu: "750m", pods: "7" }, reserved: {} }],
  ["only as many pods as default limits fit", { ...defaulted, quotas: [quota({ "limits.cpu": "2" }, { "limits.cpu": "1" })], limitRanges: defaults({ default: { cpu: "1" } }) }, { limits: { cpu: "2", pods: "2" }, reserved: { cpu: "1" } }],
  ["one pod even if the default does not fit", { ...only(quota({ cpu: "4" })), limitRanges: defaults({ defaultRequest: { cpu: "8" } }) }, { limits: { cpu: "4", pods: "1" }, reserved: {} }],
  ["no default that no twin takes", { quotas: [quota({ cpu: "4" }, { cpu: "3" })], limitRanges: defaults({ defaultRequest: { cpu: "8" } }), twins: [twin({ requests: { cpu: "3" } })] }, { limits: { cpu: "4" }, reserved: {} }],
  ["no more pods once it is full", { quotas: [quota({ cpu: "3" }, { cpu: "3" })], limitRanges: defaults({ defaultRequest: { cpu: "8" } }), twins: [twin({ requests: { cpu: "3" } })] }, { limits: { cpu: "3", pods: "1" }, reserved: {} }],
  ["only as many pods as Secrets are left", { quotas: [quota({ secrets: "5" }, { secrets: "3" })], twins: [twin({})] }, { limits: { pods: "3" }, reserved: {} }],
  ["no Secret for pods that get no tokens", { ...only(quota({ "count/secrets": "0" })), hasTokenSecrets: false }, { limits: {}, reserved: {} }],
])("a quota's room counts %s", ([, namespace, want]) => {
  const { limits, reserved } = roomIn([complete(namespace)]);
  expect({ limits, reserved }).toEqual(want);
});
