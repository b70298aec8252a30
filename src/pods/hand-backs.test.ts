import { expect, test } from "vitest";
import { amountsOf } from "../kube/amounts.ts";
import { HandBacks } from "./hand-backs.ts";
import { PodLedger } from "./ledger.ts";
import { shortageOf } from "./planner/hand-back.ts";

const hour = 3_600_000;
const full = { scope: "node", message: "" } as const;

function aPod({ node = "a", kind = "ReplicaSet", queuedSeconds = 0, spec = {}, status = {} } = {}) {
  const scheduled = {
    type: "PodScheduled",
    status: "True",
    lastTransitionTime: new Date(queuedSeconds * 1000).toISOString(),
  };
  const ownerReferences = kind ? [{ kind, uid: "owner", controller: true }] : [];
  return {
    metadata: { name: "p", creationTimestamp: new Date(0).toISOString(), ownerReferences },
    spec: { nodeName: node, ...spec },
    status: { conditions: [scheduled], ...status },
  };
}

function setUp(timeoutMs = 10_000) {
  const closed: Record<string, number> = {};
  const handBacks = new HandBacks({
    timeoutMs,
    nodeNames: () => ["a", "b", "c"],
    closeNodes: (durations) => void Object.assign(closed, Object.fromEntries(durations)),
  });
  const patienceFor = (pod, shortage = full) => handBacks.patienceFor(pod, handBacks.arrivalOf(pod), shortage);
  const patience = (pod, shortage = full) => patienceFor(pod, shortage).ms;
  const handBack = (pod) => handBacks.noteHandedBack(pod, handBacks.arrivalOf(pod));
  return { handBacks, closed, patience, patienceFor, handBack };
}

test.for<[string, object, number]>([
  ["a ReplicaSet's pod waits for the timeout", {}, 10_000],
  ["a pod that has merely queued at home does too", { queuedSeconds: 60 }, 10_000],
  ["a bare pod stays", { kind: "" }, Infinity],
  ["a DaemonSet's pod stays", { kind: "DaemonSet" }, Infinity],
  ["a pod that names its node stays", { status: { conditions: [] } }, Infinity],
  ["a pod that tolerates a closed node stays", { spec: { tolerations: [{ operator: "Exists" }] } }, Infinity],
])("%s", ([, given, want]) => {
  expect(setUp().patience(aPod(given))).toBe(want);
});

test("a pod is told why it waits longer than the timeout, and only then", () => {
  const { patienceFor, handBack } = setUp();
  expect([patienceFor(aPod()).note, setUp(0).patienceFor(aPod({ kind: "" })).note]).toEqual([undefined, undefined]);
  expect(patienceFor(aPod({ kind: "" })).note).toContain("has no controller");
  handBack(aPod());
  expect(patienceFor(aPod({ queuedSeconds: 9 })).note).toContain("after 3600s, because no other node has taken it");
});

test("with no timeout, only a pod that overfills the pools is handed back", () => {
  const { patience } = setUp(0);
  expect([patience(aPod()), patience(aPod(), { scope: "pools" } as never)]).toEqual([Infinity, 2000]);
});

test("each round on a node doubles the wait, until one of the controller's pods starts there", () => {
  const { handBacks, patience, handBack } = setUp();
  const sibling = handBacks.arrivalOf(aPod());
  handBack(aPod());
  handBacks.noteHandedBack(aPod(), sibling);
  expect([patience(aPod()), patience(aPod({ node: "b" }))]).toEqual([20_000, 10_000]);
  expect(patience(aPod({ queuedSeconds: 9 }))).toBe(hour);
  for (let round = 0; round < 20; round++) handBack(aPod());
  expect(patience(aPod())).toBe(hour);
  handBacks.noteStarted(aPod());
  expect(patience(aPod())).toBe(10_000);
});

test.for([
  { scope: "node", want: { a: 10_000, b: 10_000, c: 3000 } },
  { scope: "quota", want: { a: 10_000, b: 10_000, c: 10_000 } },
  { scope: "pools", want: {} },
] as const)("a shortage of $scope closes $want", ({ scope, want }) => {
  const { handBacks, closed, handBack } = setUp();
  handBack(aPod({ node: "b" }));
  expect([handBacks.closeFor(aPod(), scope), closed]).toEqual([undefined, want]);
});

const unschedulable = { conditions: [{ type: "PodScheduled", status: "False", reason: "Unschedulable" }] };
const refusing = (message: string) => ({ memory: { refused: { message } } });

// prettier-ignore
test.for<[string, { pod?; twin?; memory? }, string | undefined]>([
  ["a twin that no node takes", { twin: unschedulable }, "node"],
  ["a twin that is preempting others", { twin: { ...unschedulable, nominatedNodeName: "m" } }, undefined],
  ["the next twin of a pod that has run", { twin: unschedulable, pod: { status: { containerStatuses: [{ restartCount: 1 }] } } }, undefined],
  ["a ResourceQuota", refusing('pods "p" is forbidden: exceeded quota: share'), "quota"],
  ["a peering's Quota", refusing("exceeded Quota gpu: cpu=1 more is asked for"), "quota"],
  ["a Quota that is cordoned", refusing("Quota gpu is cordoned, so the provider takes no new pods"), "quota"],
  ["a quota on the token's Secret", { twin: {}, memory: { updateRefusal: "exceeded quota: share" } }, "quota"],
  ["a policy's refusal", refusing('pods "quota" is forbidden: violates PodSecurity'), undefined],
])("the shortage behind %s", ([, { pod, twin, memory = {} }, want]) => {
  expect(shortageOf(aPod(pod) as never, twin && { status: twin }, memory)?.scope).toBe(want);
});

test("the pools admit pods in turn until their quota is full, and again once one has ended", () => {
  const requesting = (uid: string, nodeName: string, phase = "Pending") => ({
    metadata: { uid },
    spec: { nodeName, containers: [{ resources: { requests: { cpu: "1" } } }] },
    status: { phase },
  });
  const pods = [requesting("1", "a"), requesting("2", "b"), requesting("3", "b")];
  let change;
  const ledger = new PodLedger({ list: () => pods, onChange: (listener) => (change = listener) } as never, () => {});
  const admit = (pod, hasTwin = false) => ledger.admit(pod, { pools: amountsOf({ cpu: "2" }) }, hasTwin)?.message;
  expect([...pods, pods[0]].map((pod) => admit(pod))).toEqual([
    undefined,
    undefined,
    expect.stringContaining("cpu=2"),
    undefined,
  ]);
  expect([ledger.elsewhere("a").get("cpu"), ledger.elsewhere("b").get("pods")]).toEqual([2000n, 1000n]);

  change({ object: requesting("1", "a", "Succeeded"), previous: pods[0] });
  expect(admit(pods[2])).toBeUndefined();
  const late = requesting("4", "a");
  change({ object: late });
  expect([admit(late), admit(late, true)]).toEqual([expect.any(String), undefined]);
  for (const object of [...pods, late]) change({ object, previous: object, removed: true });
  expect(ledger.elsewhere("c").get("cpu")).toBe(0n);
});

test("a namespace gets its share and no more, and its waiting pods take nothing from the others", () => {
  const pods = ["red", "red", "blue"].map((namespace, index) => ({
    metadata: { namespace, uid: `${index}` },
    spec: { nodeName: "a", containers: [{ resources: { requests: { cpu: "1" } } }] },
  }));
  let change;
  const ledger = new PodLedger({ list: () => pods, onChange: (listener) => (change = listener) } as never, () => {});
  const admit = (pod) => ledger.admit(pod, { share: amountsOf({ cpu: "1500m" }) }, false)?.scope;
  expect(pods.map(admit)).toEqual([undefined, "share", undefined]);
  expect([ledger.overShare("a").get("cpu"), ledger.elsewhere("b").get("cpu")]).toEqual([1000n, 2000n]);
  change({ object: pods[0], previous: pods[0], removed: true });
  expect([admit(pods[1]), ledger.overShare("a").size]).toEqual([undefined, 0]);
});

test("a made-up record of a twin gets no pod past its namespace's share", () => {
  const aBound = (uid: string, twin?: string) => ({
    metadata: { namespace: "red", uid, annotations: { "twinlet.dev/twin": twin } },
    spec: { containers: [] },
    status: { startTime: "2027-01-01T00:00:00Z" },
  });
  let change;
  const pods = [aBound("1"), aBound("2", "lent/made-up")];
  const ledger = new PodLedger({ list: () => pods, onChange: (listener) => (change = listener) } as never, () => {});
  const admit = (pod, hasTwin = false) => ledger.admit(pod, { share: amountsOf({ pods: "1" }) }, hasTwin)?.scope;
  expect([admit(pods[0], true), admit(pods[1])]).toEqual([undefined, undefined]);
  const lost = aBound("2", "lent/");
  change({ object: lost, previous: pods[1] });
  expect(admit(lost)).toBe("share");
});

test("a pod that is over its namespace's share closes no node", () => {
  const { handBacks, closed } = setUp();
  expect([handBacks.closeFor(aPod(), "share"), closed]).toEqual([undefined, {}]);
});
