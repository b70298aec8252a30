import { expect, test } from "vitest";
import { planOffer } from "./offer.ts";

const arch = "kubernetes.io/arch";
const machine = (name: string, labels = {}, isInService = true) => ({
  name,
  labels: { [arch]: "amd64", ...labels },
  taints: [],
  isInService,
});
const machines = [
  machine("plain"),
  machine("pooled", { pool: "gpu" }),
  machine("arm", { [arch]: "arm64" }),
  machine("drained", {}, false),
];
const pools = new Map([["far-gpu", { key: "pool", value: "gpu", labels: { pool: "gpu" }, taints: [] }]]);
const aSlice = (name: string, spec: object, pool = {}) => ({
  metadata: { name },
  spec: {
    driver: "d",
    devices: [{ name: "card" }],
    ...spec,
    pool: { name: "p", generation: 1, resourceSliceCount: 1, ...pool },
  },
});
const declared = { className: "gpu", driver: "d", count: 2, attributes: { model: { string: "x" } } };

function offer(facts: object) {
  const base = {
    nodeName: "far",
    required: { [arch]: "amd64" },
    patch: {},
    pools,
    machines,
    slices: [],
    classes: [],
    declared: [],
  };
  return planOffer({ ...base, ...facts } as never);
}

const reachOf = ({ spec }) => spec.nodeName ?? spec.nodeSelector.nodeSelectorTerms[0].matchExpressions[0].values.join();
const inPool = { nodeSelectorTerms: [{ matchExpressions: [{ key: "pool", operator: "Exists" }] }] };

test.for<[string, object, string[], object?]>([
  ["a pool's machine are on that pool's node alone", { nodeName: "pooled" }, ["far-gpu"]],
  ["any other machine are on the agent's own", { nodeName: "plain" }, ["far"]],
  ["a machine that no twin can use are not shown", { nodeName: "arm" }, []],
  ["a cordoned machine are not shown", { nodeName: "drained" }, []],
  ["machines that cannot be read are on the agent's own", { nodeName: "arm" }, ["far"], { machines: undefined }],
  ["the network are on every node", { allNodes: true }, ["far,far-gpu"]],
  ["some machines are on their nodes", { nodeSelector: inPool }, ["far-gpu"]],
])("the devices of %s", ([, spec, want, facts]) => {
  expect(offer({ slices: [aSlice("s", spec)], ...facts }).slices.map(reachOf)).toEqual(want);
});

test("a device keeps what selectors read, and loses what only the provider can act on", () => {
  const kept = {
    name: "card",
    attributes: { model: { string: "x" } },
    capacity: { memory: { value: "1Gi" } },
    later: 1,
  };
  const devices = [{ ...kept, bindsToNode: true, bindingConditions: ["attached"], nodeName: "plain" }];
  const [{ spec }] = offer({ slices: [aSlice("s", { perDeviceNodeSelection: true, devices })] }).slices;
  expect([spec.devices, spec.perDeviceNodeSelection, spec.pool.name]).toEqual([[kept], undefined, "far/p"]);
});

test("a pool of devices is complete here only if it is there, in its latest generation", () => {
  const counts = (slices) =>
    offer({ slices }).slices.map(({ spec }) => `${spec.pool.generation}:${spec.pool.resourceSliceCount}`);
  const latest = { generation: 2, resourceSliceCount: 2 };
  const [plain, arm] = [{ nodeName: "plain" }, { nodeName: "arm" }];
  expect(counts([aSlice("old", plain), aSlice("a", plain, latest)])).toEqual(["2:2"]);
  expect(counts([aSlice("a", plain, latest), aSlice("b", arm, latest)])).toEqual(["2:1"]);
});

test("a class has only its selectors", () => {
  const selectors = [{ cel: { expression: "true" } }];
  const classes = [
    { metadata: { name: "gpu" }, spec: { selectors, extendedResourceName: "nvidia.com/gpu", config: [{}] } },
  ];
  expect(offer({ classes }).classes.map(({ spec }) => spec)).toEqual([{ selectors }]);
});

test("declared devices fill slices of 128, in place of those that are read", () => {
  const { slices } = offer({
    slices: [aSlice("s", { nodeName: "plain" })],
    declared: [{ ...declared, count: 130, pool: "gpu" }],
  });
  expect(slices.map(({ spec }) => [spec.nodeName, spec.devices.length, spec.pool.resourceSliceCount])).toEqual([
    ["far-gpu", 128, 2],
    ["far-gpu", 2, 2],
  ]);
  expect(new Set(slices.map(({ metadata }) => metadata.name)).size).toBe(2);
});

test("devices that are declared for an unknown pool are reported, and the others are shown", () => {
  const { slices, problems } = offer({ declared: [{ ...declared, pool: "typo" }, declared] });
  expect([slices.map(reachOf), problems]).toEqual([["far"], [expect.stringContaining("there is no pool typo")]]);
});

test("a device's taint keeps new pods away, and evicts none at home", () => {
  const devices = [{ name: "card", taints: [{ key: "broken", effect: "NoExecute" }] }];
  const [shown] = offer({ slices: [aSlice("s", { nodeName: "plain", devices })] }).slices;
  expect(shown.spec.devices[0].taints).toEqual([{ key: "broken", effect: "NoSchedule" }]);
});
