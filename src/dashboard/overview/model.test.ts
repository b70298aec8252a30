import { expect, test } from "vitest";
import type { Pod } from "../../kube/types.ts";
import { placeholderStatus } from "../../translate/pod-placeholder.ts";
import { overviewOf } from "./model.ts";
import { podSummary } from "./pods.ts";
import { watchedKinds, type Snapshot } from "./snapshot.ts";

const now = Date.parse("2026-01-01T12:00:00Z");
const ago = (seconds: number) => new Date(now - seconds * 1000).toISOString();
const condition = (type: string, status: string, fields = {}) => ({
  type,
  status,
  lastTransitionTime: ago(300),
  ...fields,
});
const named = (name: string, fields = {}) => ({ name, namespace: "tenant", creationTimestamp: ago(300), ...fields });

function overview({ pods = [], ...given }: { pods?: Pod[] }) {
  const none = Object.fromEntries(Object.keys(watchedKinds).map((name) => [name, []]));
  return overviewOf({ ...none, podScope: "all", missing: [], now, ...given, pods: pods.map(podSummary) } as Snapshot);
}

function aPod(status = {}, metadata = {}, spec = {}) {
  return {
    metadata: named("web", { namespace: "shop", uid: "pod", ...metadata }),
    spec: { nodeName: "gpu", containers: [{ name: "main", resources: { requests: { cpu: "500m" } } }], ...spec },
    status: { phase: "Running", startTime: ago(300), conditions: [condition("Ready", "True")], ...status },
  };
}

function aNode(record = {}, conditions = [condition("Ready", "True")], name = "gpu") {
  const labels = { "liqo.io/type": "virtual-node", "liqo.io/remote-cluster-id": "far" };
  return {
    metadata: { name, labels, annotations: { "twinlet.dev/agent": JSON.stringify(record) } },
    status: { allocatable: { cpu: "2", memory: "1536Mi", "hugepages-2Mi": "0" }, conditions },
  };
}

const unready = (fields = {}) => ({ conditions: [condition("Ready", "False", fields)] });
const container = (fields) => ({ ...unready(), containerStatuses: [{ name: "main", restartCount: 2, ...fields }] });
const down = [condition("Ready", "Unknown", { message: "silent" })];
const accepted = [condition("Authentication", "Accepted"), condition("Resources", "Accepted")];
const waitingNode = { conditions: [condition("VirtualKubelet", "Creating", { message: "no image" })] };

test.each<[string, object, string[]]>([
  ["a running pod", { pods: [aPod()] }, []],
  ["a DaemonSet's placeholder", { pods: [aPod(placeholderStatus(aPod(), now - 300_000))] }, []],
  ["a pod that has just become unready", { pods: [aPod(unready({ lastTransitionTime: ago(5) }))] }, []],
  ["a pod that stays unready", { pods: [aPod(unready({ message: "probe" }))] }, ["1 Pod NotReady: probe"]],
  ["a gated pod", { pods: [aPod(unready(), {}, { schedulingGates: [{ name: "a" }] })] }, []],
  ["a job's failed pod", { pods: [aPod({ phase: "Failed" })] }, []],
  ["a lost pod", { pods: [aPod({ phase: "Failed", reason: "TwinLost", message: "gone" })] }, ["1 Pod TwinLost: gone"]],
  [
    "a refused pod",
    { pods: [aPod({ ...unready(), reason: "OffloadingBackOff", message: "quota" })] },
    ["1 Pod OffloadingBackOff: quota"],
  ],
  [
    "a pod that the provider cannot place",
    { pods: [aPod(container({ state: { waiting: { reason: "Unschedulable", message: "full" } } }))] },
    ["1 Pod Unschedulable: full"],
  ],
  [
    "a pod between two back-offs",
    { pods: [aPod(container({ state: { terminated: { exitCode: 137, reason: "OOMKilled" } } }))] },
    ["1 Pod CrashLoopBackOff: container main ran out of memory"],
  ],
  [
    "a pod that does not go",
    { pods: [aPod({}, { deletionTimestamp: ago(90), finalizers: ["a/b"] })] },
    ["1 Pod Terminating: held by the finalizer a/b"],
  ],
  [
    "like pods, which are grouped by namespace, after their node",
    {
      nodes: [aNode({}, down)],
      pods: [{ name: "a" }, { name: "b" }, { namespace: "z" }].map((each) => aPod(unready({ message: "m" }), each)),
    },
    ["1 Node NotReady: silent", "2 Pod NotReady: m", "1 Pod NotReady: m"],
  ],
  ["a VirtualNode that only an agent serves", { nodes: [aNode()], virtualNodes: [{ metadata: named("gpu") }] }, []],
  [
    "a VirtualNode that nobody serves",
    { virtualNodes: [{ metadata: named("gpu") }] },
    ["1 VirtualNode Waiting: no agent has registered its Node"],
  ],
  [
    "a VirtualNode whose Node may not be read",
    { virtualNodes: [{ metadata: named("gpu") }], missing: [{ kind: "Node", what: "Nodes" }] },
    [],
  ],
  [
    "a VirtualNode whose agent does not start",
    { virtualNodes: [{ metadata: named("gpu"), status: waitingNode }] },
    ["1 VirtualNode Waiting: no image"],
  ],
  [
    "an undecided slice",
    { resourceSlices: [{ metadata: named("s"), status: { message: "no Tenant" } }] },
    ["1 ResourceSlice Waiting: no Tenant"],
  ],
  [
    "a slice that is refused more",
    { resourceSlices: [{ metadata: named("s"), status: { conditions: accepted, message: "not resized" } }] },
    ["1 ResourceSlice Waiting: not resized"],
  ],
  [
    "a lagging Replicator",
    {
      replicators: [
        {
          metadata: named("r"),
          status: { conditions: [condition("Synced", "False", { reason: "Refused", message: "east: no" })] },
        },
      ],
    },
    ["1 Replicator Refused: east: no"],
  ],
  ["a controller that renews its Lease", { leases: [{ metadata: named("l"), spec: { renewTime: ago(3) } }] }, []],
  [
    "a controller that has stopped",
    { leases: [{ metadata: named("l"), spec: { renewTime: ago(90) } }] },
    [expect.stringContaining("ControllerDown")],
  ],
])("what is stuck, given %s", (_name, snapshot, stuck) => {
  expect(
    overview(snapshot).stuck.map(({ count, kind, reason, message }) => `${count} ${kind} ${reason}: ${message}`),
  ).toEqual(stuck);
});

const twinned = (place: string) => ({ annotations: { "twinlet.dev/twin": place } });
const aMap = (labels) => ({
  metadata: named("map", { labels }),
  status: { currentMapping: { shop: { remoteNamespace: "shop-twin", phase: "Accepted" } } },
});

test.each<[string, object, object]>([
  [
    "a Direct node learns its namespaces' homes from pods",
    { nodes: [aNode({ kubeconfig: { path: "k" }, twinNamespaces: ["a", "b"] })], pods: [aPod({}, twinned("b/twin"))] },
    { mode: "Direct", namespaces: [{ home: "shop", twin: "b", pods: 1 }, { twin: "a" }] },
  ],
  [
    "a Direct node shows each namespace of a shared twin, with pods or not",
    {
      nodes: [aNode({ kubeconfig: { path: "k" }, twinNamespaces: ["b"], namespaces: { idle: "b", shop: "b" } })],
      pods: [aPod({}, twinned("b/twin"))],
    },
    {
      namespaces: [
        { home: "shop", twin: "b", pods: 1 },
        { home: "idle", twin: "b", pods: 0 },
      ],
    },
  ],
  [
    "a plug-in has no twin namespaces",
    { nodes: [aNode({ plugin: { socket: "s" }, twinNamespaces: ["shop"] })], pods: [aPod({}, twinned("shop/pod"))] },
    { mode: "Plug-in", namespaces: [{ home: "shop", twin: undefined }] },
  ],
  [
    "a VirtualNode takes its provider's NamespaceMap",
    {
      nodes: [aNode()],
      virtualNodes: [{ metadata: named("gpu") }],
      namespaceMaps: [aMap({ "liqo.io/remote-cluster-id": "far" })],
    },
    { mode: "VirtualNode", status: "Ready", namespaces: [{ home: "shop", twin: "shop-twin", pods: 0 }] },
  ],
  [
    "the map that the same cluster sends as a consumer is not a node's",
    { virtualNodes: [{ metadata: named("gpu") }], namespaceMaps: [aMap({ "liqo.io/replicated": "true" })] },
    { registered: false, namespaces: [] },
  ],
  [
    "ended pods use nothing",
    { nodes: [aNode()], pods: [aPod(), aPod({ phase: "Succeeded" })] },
    {
      pods: 1,
      gauges: [
        { resource: "cpu", granted: "2", used: "0.5", fraction: 0.25 },
        { resource: "memory", granted: "1.5 GiB", used: "0" },
        { resource: "pods", granted: "0", used: "1", fraction: 1 },
      ],
    },
  ],
  [
    "a damaged record is ignored",
    { nodes: [aNode({ kubeconfig: 1, twinNamespaces: 2, namespaces: "b" })] },
    { mode: undefined, namespaces: [] },
  ],
])("%s", (_name, snapshot, node) => {
  expect(overview(snapshot).providers[0].nodes).toMatchObject([node]);
});

test("use is unknown, not zero, where only some pods may be read", () => {
  const { providers, home } = overview({ nodes: [aNode()], pods: [aPod()], podScope: { namespace: "shop" } });
  expect(providers[0].nodes[0].gauges[0]).toEqual({ resource: "cpu", granted: "2" });
  expect(home.status).toBe("Partly known");
});

test.each<[string, object[], string]>([
  ["all", [aNode()], "Healthy"],
  ["some", [aNode(), aNode({}, down, "other")], "Degraded"],
  ["none", [aNode({}, down)], "NotReady"],
])("a provider's health, when %s of its nodes are Ready", (_name, nodes, status) => {
  expect(overview({ nodes }).providers).toMatchObject([{ id: "far", status }]);
});

test("a peer in both roles is on both sides, and a Quota that has outlived its slice is shown", () => {
  const { providers, consumers } = overview({
    foreignClusters: [{ metadata: { name: "far" }, status: { role: "ConsumerAndProvider" } }],
    quotas: [
      {
        metadata: named("q", { labels: { "liqo.io/remote-cluster-id": "far" } }),
        spec: { resources: { cpu: 4 }, cordoned: true },
      },
    ],
  });
  expect(providers).toMatchObject([{ id: "far", status: "Healthy" }]);
  expect(consumers).toMatchObject([
    { id: "far", shares: [{ status: "Cordoned", gauges: [{ granted: "4", used: "0" }] }] },
  ]);
});
