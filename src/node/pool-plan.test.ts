import { expect, test } from "vitest";
import { fixedRoom } from "../backend/room.ts";
import { amountsOf } from "../kube/amounts.ts";
import { machineOf } from "../translate/machines.ts";
import { planPools } from "./pool-plan.ts";
import { allocatableOf, poolCapacity } from "./pool-size.ts";

const arch = "kubernetes.io/arch";
const gpu = { key: "gpu", effect: "NoSchedule" };
const machine = (name: string, labels: object, spec = {}, ready = "True") =>
  machineOf({
    metadata: { name, labels: { pool: "a", ...labels } },
    spec,
    status: { allocatable: { cpu: "2", "hugepages-1Gi": "0" }, conditions: [{ type: "Ready", status: ready }] },
  });
const before = {
  key: "pool",
  value: "a",
  labels: { pool: "a", [arch]: "arm64" },
  taints: [gpu],
  size: { cpu: "9" },
  machine: "old",
};
const declaration = { value: "a", labels: { model: "x" }, taints: [], capacity: { cpu: "64" } };
const refused = { state: "unreadable", reason: "403", isRefused: true };

function plan({ list = [], known = null, ...facts }) {
  const base = { nodeName: "far", key: "pool", machines: { state: "ready", list }, declared: [], patch: {} };
  return planPools({ ...base, known: new Map(known ? [["far-a", known]] : []), ...facts } as never);
}

// prettier-ignore
test.for<[string, object, object | undefined]>([
  ["has the labels and taints that its machines share", { list: [machine("1", { disk: "ssd", rack: "1" }, { taints: [gpu, { key: "x", effect: "NoExecute" }] }), machine("2", { disk: "ssd", rack: "2" }, { taints: [gpu] })] }, { labels: { pool: "a", disk: "ssd" }, taints: [gpu], size: { cpu: "4" } }],
  ["shows no label that grants trust, or that is the virtual node's own", { list: [machine("1", { "node-restriction.kubernetes.io/pci": "1", "node-role.kubernetes.io/control-plane": "", "liqo.io/remote-cluster-id": "x", "kubernetes.io/hostname": "1", "node.kubernetes.io/instance-type": "big" })] }, { labels: { pool: "a", "node.kubernetes.io/instance-type": "big" } }],
  ["is no zone of the consumer, and no node of its autoscaler", { list: [machine("1", { "topology.kubernetes.io/zone": "z", "topology.gke.io/zone": "z", "karpenter.sh/nodepool": "n" })] }, { labels: { pool: "a" } }],
  ["can have the zone as its key", { key: "topology.kubernetes.io/zone", list: [machine("1", { "topology.kubernetes.io/zone": "a" })] }, { labels: { pool: "a", "topology.kubernetes.io/zone": "a" } }],
  ["takes on no later taint that is meant to empty its machine", { known: before, list: [machine("old", {}, { taints: [gpu, { key: "repair", effect: "NoExecute" }, { ...gpu, key: "team" }] })] }, { taints: [gpu, { ...gpu, key: "team" }] }],
  ["takes on one that a new machine comes with", { known: before, list: [machine("new", {}, { taints: [{ key: "spot", effect: "NoExecute" }] })] }, { taints: [{ key: "spot", effect: "NoExecute" }] }],
  ["tolerates no passing state", { list: [machine("1", {}, { taints: ["node.kubernetes.io/disk-pressure", "ToBeDeletedByClusterAutoscaler", "node.cilium.io/agent-not-ready", "karpenter.sh/disrupted"].map((key) => ({ ...gpu, key })) })] }, { taints: [] }],
  ["counts no machine that is cordoned or not Ready", { list: [machine("1", { disk: "ssd" }), machine("2", {}, { unschedulable: true }), machine("3", {}, {}, "False")] }, { labels: { pool: "a", disk: "ssd" }, size: { cpu: "2" } }],
  ["takes the commonest architecture", { list: ["arm64", "amd64", "arm64"].map((each, at) => machine(`${at}`, { [arch]: each })) }, { labels: before.labels, size: { cpu: "4" } }],
  ["keeps its architecture while a machine has it", { known: before, list: ["amd64", "amd64", "arm64"].map((each, at) => machine(`${at}`, { [arch]: each })) }, { labels: before.labels, size: { cpu: "2" } }],
  ["is not made of a control plane", { list: [machine("1", {}, { taints: [{ ...gpu, key: "node-role.kubernetes.io/control-plane" }] })] }, undefined],
  ["is not made of machines that twins do not select", { list: [machine("1", {})], patch: { nodeSelector: { lent: "yes" } } }, undefined],
  ["is remembered at zero machines", { known: before }, { ...before, isRemembered: true }],
  ["stays as it is while its last machine drains", { known: before, list: [machine("old", {}, { unschedulable: true })] }, { ...before, isRemembered: false }],
  ["stays while the machines cannot be read", { known: before, machines: refused }, { ...before, isRemembered: false }],
  ["has gone once its machine is in another", { known: before, list: [machine("old", { pool: "b" })] }, undefined],
  ["has gone with another key", { known: before, key: "other" }, undefined],
  ["can be declared", { declared: [declaration], machines: refused }, { labels: { pool: "a", model: "x" }, size: { cpu: "64" } }],
  ["has its declared size, whatever its machines have", { declared: [declaration], list: [machine("1", {})] }, { size: { cpu: "64" } }],
  ["has gone with its declaration", { known: { ...before, isOnlyDeclared: true }, machines: refused }, undefined],
  ["outlasts a configuration that cannot be read", { known: { ...before, isOnlyDeclared: true }, machines: refused, declared: undefined }, { size: before.size }],
])("a pool %s", ([, facts, want]) => {
  const pool = plan(facts).pools.get("far-a");
  expect(pool && Object.fromEntries(Object.keys(want ?? {}).map((key) => [key, pool[key]]))).toEqual(want);
});

test.for([
  ["has been measured", before, { labels: before.labels, taints: [gpu], size: before.size }],
  ["has only been declared", null, { labels: { pool: "a" }, taints: [], size: undefined }],
])("what is taken out of a declaration leaves a pool that %s", ([, known, want]) => {
  const full = { ...declaration, taints: [{ ...gpu, key: "more" }] };
  const stored = JSON.parse(JSON.stringify(plan({ known, declared: [full], machines: refused }).pools.get("far-a")));
  const empty = { value: "a", labels: {}, taints: [] };
  const { labels, taints, size } = plan({ known: stored, declared: [empty], machines: refused }).pools.get("far-a");
  expect({ labels, taints, size }).toEqual(want);
});

// prettier-ignore
test.for<[object, string[], string]>([
  [{ key: "shelf", list: [machine("1", {})] }, [], "no node of the provider has the label shelf"],
  [{ list: [machine("1", {})], patch: { nodeSelector: { lent: "yes" } } }, [], "no node of the provider that twins may use has the label pool"],
  [{ machines: refused }, [], "403; ask for that right"],
  [{ key: undefined, declared: [declaration] }, [], "they need --node-per-label"],
  [{ list: [machine("1", { pool: "" }), machine("2", { pool: "Standard_NC6" })] }, ["far-standard-nc6"], '"far-" is not a valid name'],
  [{ known: before, list: [machine("1", { pool: "A" })] }, ["far-a"], "pool=A gets no node, because the pool pool=a has the name far-a"],
])("a problem is named: %#", ([facts, names, words]) => {
  const { pools, problems } = plan(facts);
  expect([[...pools.keys()], problems]).toEqual([names, [expect.stringContaining(words)]]);
});

const room = { capacity: { cpu: "4", pods: "10" }, limits: { pods: "10" }, reserved: {}, isFixed: false };
const size = { cpu: "64", pods: "110", "nvidia.com/gpu": "8" };

// prettier-ignore
test.for<[string, object, object, object]>([
  ["what a quota limits, and its own where none does", { size }, room, { cpu: "64", pods: "10", "nvidia.com/gpu": "8" }],
  ["only what a given size names", { size }, fixedRoom({ cpu: "100", pods: "10" }), { cpu: "64", pods: "10" }],
  ["no GPU for having a quota of them", { size: { cpu: "2" } }, fixedRoom({ cpu: "4", pods: "9", "nvidia.com/gpu": "2" }), { cpu: "2", pods: "9" }],
  ["the agent's own size if its own is not known", {}, room, room.capacity],
])("a pool has %s", ([, pool, given, want]) => {
  expect(poolCapacity(pool as never, given as never)).toEqual(want);
});

test("the scheduler may fill only what the other nodes leave of a quota", () => {
  const shared = { ...fixedRoom({ cpu: "10", pods: "10" }), reserved: { cpu: "1" } };
  const elsewhere = amountsOf({ cpu: "3", pods: "12", memory: "1Gi" });
  expect(allocatableOf({ cpu: "8", pods: "10", memory: "4Gi" }, shared, elsewhere)).toEqual({
    cpu: "6",
    pods: "0",
    memory: "4Gi",
  });
});
