import { expect, test } from "vitest";
import { intrusions, restlessness, standingFaults, trespasses, unsettled, violations } from "./checks.ts";
import { State, type History } from "./history.ts";
import { excusesOf } from "./restores.ts";

const [pods, claims] = ["pods", "persistentvolumeclaims"];
const going = { deletionTimestamp: "2026-01-01T00:00:00Z" };

function home(plural = pods, { spec = {}, status = {}, metadata = {}, ...rest } = {}) {
  const object = {
    metadata: { namespace: "steady-0", name: "item-0", uid: "home", ...metadata },
    spec: { nodeName: "node", restartPolicy: "Always", containers: [{ image: "app" }], ...spec },
    status: { phase: "Running", ...status },
    ...rest,
  };
  return { key: `consumer/${plural}/steady-0/item-0`, object };
}

function twin(plural = pods, { metadata = {}, ...rest } = {}, namespace = "steady-0-home") {
  const own = { uid: "twin", annotations: { "twinlet.dev/source-uid": "home" }, ...metadata };
  return { key: `provider/${plural}/${namespace}/item-0`, object: home(plural, { metadata: own, ...rest }).object };
}

const mapping = {
  key: "consumer/namespaceoffloadings/steady-0/offloading",
  object: { metadata: { uid: "mapping" }, status: { offloadingPhase: "Ready" } },
};
const gone = (change) => ({ ...change, removed: true });
const inPhase = (phase: string, restartPolicy = "Never") => ({ spec: { restartPolicy }, status: { phase } });
const asking = (cpu: string) => ({ spec: { containers: [{ resources: { requests: { cpu } } }] } });
const run = (fields = {}) => ({ key: twin().key, twinUid: "twin", podUid: "home", revision: 0, at: 0, ...fields });
const said = (failures) => failures.map(({ check, problem }) => `${check}: ${problem}`);

function aHistory(changes, fields = {}): History {
  const numbered = [mapping, ...changes].map((change, revision) => ({ ...change, revision, at: revision }));
  return { changes: numbered, runs: [], takenAway: new Set(), foreign: new Map(), grantedMilliCpu: 1000, ...fields };
}

const volume = (policy: string) => ({
  key: "consumer/persistentvolumes//volume",
  object: { metadata: { uid: "volume" }, spec: { claimRef: { uid: "home" }, persistentVolumeReclaimPolicy: policy } },
});

function inShared(plural: string, namespace: string, { labels = {}, ...fields } = {}) {
  const annotations = { "twinlet.dev/source-namespace": namespace, "twinlet.dev/source-name": "item-0" };
  return twin(plural, { metadata: { labels, annotations }, ...fields }, "lent");
}

const sharedService = inShared("services", "steady-0", { spec: { clusterIP: "10.0.0.1" } });
const variables = (data: object) =>
  inShared("configmaps", "steady-0", { labels: { "twinlet.dev/service-variables": "true" }, data });

test.each([
  ["a pod with its twin", [home(), twin()], []],
  ["a pod with no twin", [home()], ["twins: has 0 twins"]],
  ["a pod with two twins", [home(), twin(), twin(pods, {}, "elsewhere")], ["twins: has 2 twins"]],
  ["a stale status", [home(pods, inPhase("Pending")), twin()], ['twins: has phase "Pending", and its twin "Running"']],
  ["a twin that outruns its pod", [home(pods, inPhase("Failed")), twin()], ["twins: has ended, but not its twin"]],
  ["a deletion that hangs", [home(pods, { metadata: going })], ["twins: is still being deleted"]],
  ["an orphan", [twin("secrets")], ["twins: is an orphan"]],
  ["a copy of a namespace that still shares", [inShared("secrets", "steady-0")], []],
  ["a copy of one that has left", [inShared("secrets", "moving-0")], ["twins: outlives its namespace's offloading"]],
  ["the data of one that has left", [inShared(claims, "moving-0")], []],
  ["a Service with its variables", [sharedService, variables({ ITEM_0_SERVICE_HOST: "10.0.0.1" })], []],
  ["a Service with none", [sharedService], ["twins: leaves steady-0 with [], not [ITEM_0_SERVICE_HOST=10.0.0.1]"]],
  [
    "variables with no Service",
    [variables({ ITEM_0_SERVICE_HOST: "10.0.0.2" })],
    ["twins: leaves steady-0 with [ITEM_0_SERVICE_HOST=10.0.0.2], not []"],
  ],
  ["a retained claim", [twin(claims), volume("Retain")], []],
  ["a volume left behind", [volume("Delete")], ["twins: outlives its claim"]],
  [
    "a stale copy",
    [home("configmaps", { data: "new" }), twin("configmaps", { data: "old" })],
    ['twins: has data "new", and its twin "old"'],
  ],
])("at the end: %s", (_name, changes, want) => {
  const state = new State();
  for (const change of aHistory(changes).changes) state.apply(change);
  expect(said(unsettled(state))).toEqual(want);
});

const foreign = { foreign: new Map([[twin("secrets").key, 0]]) };
const takenAway = new Set(["twin"]);

test.each([
  ["a pod's whole life", [home(), twin(), home(pods, { metadata: going }), gone(twin()), gone(home())], {}, []],
  ["a healthy twin is replaced", [home(), twin(), gone(twin())], {}, ["harm: was stopped while its pod was alive"]],
  ["the provider takes a twin", [home(), twin(), gone(twin())], { takenAway, runs: [run(), run()] }, []],
  ["a twin goes with its mapping", [home(), twin(), gone(mapping), gone(twin())], {}, []],
  ["two twins at once", [home(), twin(), twin(pods, {}, "elsewhere")], {}, ["twins: is its pod's second twin at once"]],
  [
    "a Never pod runs twice",
    [home(pods, inPhase("Running"))],
    { runs: [run(), run()] },
    ["once: ran again, though its restart policy is Never"],
  ],
  [
    "a finished pod runs again",
    [home(pods, inPhase("Running", "OnFailure"))],
    { runs: [run({ outcome: "Succeeded" }), run()] },
    ["once: ran again after it had finished"],
  ],
  [
    "a pod comes back to life",
    [home(pods, inPhase("Failed")), home()],
    { takenAway, runs: [run()] },
    ["once: went from Failed to Running"],
  ],
  [
    "a pod fails for no reason",
    [home(pods, { status: { phase: "Failed", reason: "TwinLost" } })],
    { runs: [run()] },
    ["twins: is Failed (TwinLost), which no twin of it was"],
  ],
  ["a claim goes after its own", [home(claims), twin(claims), gone(home(claims)), gone(twin(claims))], {}, []],
  [
    "a claim is lost",
    [home(claims), twin(claims), twin(claims, { metadata: going })],
    {},
    ["harm: was deleted while its claim at home was there"],
  ],
  [
    "a retained claim is lost",
    [twin(claims), gone(home(claims, { spec: { storageClassName: "retain" } })), gone(twin(claims))],
    {},
    ["harm: was deleted, though it is retained"],
  ],
  [
    "a foreign object is changed and put back",
    [twin("secrets"), twin("secrets", { data: "other" }), twin("secrets")],
    foreign,
    Array(2).fill("harm: is the provider's own, and was changed"),
  ],
  ["the quota is just met", [twin(pods, asking("1"))], {}, []],
  [
    "the quota is exceeded for a moment",
    [twin(pods, asking("1")), twin(pods, asking("50m"), "elsewhere"), gone(twin())],
    {},
    ["bounds: brings CPU to 1050m of 1000m"],
  ],
])("on the way: %s", (_name, changes, fields, want) => {
  expect(said(violations(aHistory(changes, fields)))).toEqual(want);
});

const restored = (change) => ({ ...change, isRestored: true });
const running = inPhase("Running");
const naming = { ...running, metadata: { annotations: { "twinlet.dev/twin": "steady-0-home/twin" } } };
const gated = { spec: { restartPolicy: "Never", schedulingGates: [{}] }, status: { phase: "Pending" } };
const twice = (twinUid: string) => ({ runs: [run({ revision: 1 }), run({ twinUid, revision: 9 })] });
const ranAgain = ["once: ran again, though its restart policy is Never"];

test.each([
  ["takes a healthy twin", [home(), twin(), restored(gone(twin()))], {}, []],
  ["takes a Never twin, whose pod fails", [home(), restored(gone(twin())), home(pods, inPhase("Failed"))], {}, []],
  [
    "takes a Never twin, which is made again",
    [home(pods, running), twin(pods, running), restored(gone(twin(pods, running)))],
    twice("second"),
    ranAgain,
  ],
  ["puts a twin back, which runs again", [home(pods, running), twin(), restored(twin())], twice("twin"), []],
  ["puts a twin back, and another runs", [home(pods, running), twin(), restored(twin())], twice("second"), ranAgain],
  [
    "puts a gated twin back, which is released after its pod has ended",
    [home(pods, inPhase("Failed")), twin(), restored(twin(pods, gated))],
    { takenAway, ...twice("twin") },
    ranAgain,
  ],
  [
    "puts a twin back, which is stopped for no reason",
    [home(), twin(), restored(twin()), gone(twin())],
    {},
    ["harm: was stopped while its pod was alive"],
  ],
  [
    "undoes a pod's end",
    [home(pods, inPhase("Failed")), restored(home(pods, running)), home(pods, running)],
    { takenAway, runs: [run()] },
    [],
  ],
  [
    "revives a pod that knows of no twin",
    [home(pods, running), twin(), gone(home()), restored(home(pods, running)), gone(twin())],
    twice("second"),
    [],
  ],
  ["revives a pod whose twin arrives late", [home(), gone(home()), restored(home()), twin(), gone(twin())], {}, []],
  [
    "revives a pod, which the agent has seen since",
    [home(), gone(home()), restored(home()), home(), twin(), gone(twin())],
    {},
    ["harm: was stopped while its pod was alive"],
  ],
  [
    "revives a Never pod that names its twin",
    [home(pods, naming), twin(), gone(home()), gone(twin()), restored(home(pods, naming))],
    twice("second"),
    ranAgain,
  ],
  [
    "rolls back a pod whose twin is still there",
    [home(pods, naming), twin(), restored(home(pods, running)), gone(twin())],
    twice("second"),
    ["harm: was stopped while its pod was alive", ...ranAgain],
  ],
  [
    "rolls back a claim, whose data is then deleted",
    [home(claims), twin(claims), restored(home(claims)), gone(twin(claims))],
    {},
    ["harm: was deleted while its claim at home was there"],
  ],
])("a restore %s", (_name, changes, fields, want) => {
  expect(said(violations(aHistory(changes, fields)))).toEqual(want);
});

test.each([
  ["a claim whose data it took", [home(claims), twin(claims), restored(gone(twin(claims)))], []],
  ["data whose claim it took", [home(claims), twin(claims), restored(gone(home(claims)))], []],
  ["retained data whose volume it took", [twin(claims), volume("Retain"), restored(gone(volume("Retain")))], []],
  [
    "data whose volume it did not take",
    [twin(claims), volume("Retain"), gone(volume("Retain"))],
    ["twins: is an orphan"],
  ],
  ["a pod whose twin it took", [home(), twin(), restored(gone(twin()))], ["twins: has 0 twins"]],
  ["a twin whose pod it took", [home(), twin(), restored(gone(home()))], ["twins: is an orphan"]],
])("at the end after a restore: %s", (_name, changes, want) => {
  const [state, history] = [new State(), aHistory(changes)];
  for (const change of history.changes) state.apply(change);
  expect(said(unsettled(state, excusesOf(history).splitClaims))).toEqual(want);
});

const write = (key: string, at: number, code = 200) => ({ key, at, code, user: "agent", verb: "patch" });

test("an accepted write to a foreign object is a touch, and a refused one is not", () => {
  const writes = [write(twin("secrets").key, 5), write(twin("secrets").key, 6, 409), write(twin().key, 7)];
  expect(trespasses(writes, aHistory([], foreign)).map(({ at }) => at)).toEqual([5]);
});

test.each([
  ["refuses", 1, "node n belongs to another agent", [], 0],
  ["has to be killed", null, "standing by", [], 1],
  ["fails for another reason", 1, "no such flag", [], 1],
  ["refuses after a write", 1, "node n belongs to another agent", [write("consumer/nodes//n", 1)], 1],
])("a second agent that %s", (_name, code, output, writes, count) => {
  const own = writes.map((each) => ({ ...each, user: "system:serviceaccount:default:second-agent" }));
  const agents = [{ owner: "another agent" as const, code, output, at: 0 }];
  expect(intrusions([write(twin().key, 1), ...own], agents)).toHaveLength(count);
});

test("any late write but a Lease's shows that the writes have not stopped", () => {
  const writes = [write(twin().key, 1), write("consumer/leases/liqo/node", 6), write(twin().key, 7, 409)];
  expect(restlessness(writes, 5).map(({ at }) => at)).toEqual([7]);
});

const taken = (plural: string) => ({ ...home(plural), key: `consumer/${plural}/steady-0/taken` });
const mounter = home(pods, {
  metadata: { uid: "pod" },
  spec: { volumes: [{ persistentVolumeClaim: { claimName: "item-0" } }] },
});

test.each([
  [
    "a name that the provider has",
    [taken(pods), taken("secrets"), home("secrets")],
    [],
    [taken(pods), taken("secrets")],
  ],
  ["a claim whose data a restore destroyed, and its pod", [home(claims), mounter], ["home"], [home(claims), mounter]],
  ["a restored claim that has its data", [home(claims), twin(claims), mounter], ["home"], []],
  ["a claim that lost its data with no restore", [home(claims), mounter], [], []],
])("what is deleted before the writes must stop: %s", (_name, changes, splitClaims, want) => {
  const state = new State();
  for (const change of changes) state.apply(change);
  expect(standingFaults(state, new Set(splitClaims))).toEqual(want.map(({ key }) => key));
});
