import { expect, test } from "vitest";
import { offloadingStatus } from "./status.ts";

const offloading = { metadata: { namespace: "shop", name: "offloading", generation: 3 }, spec: {} };
const aMap = (name: string, phase?: string) => ({
  metadata: { name },
  spec: { desiredMapping: { shop: "away" } },
  status: { currentMapping: phase ? { shop: { remoteNamespace: "away", phase } } : {} },
});
const asking = (...providers: string[]) => new Map(providers.map((name) => [name, { twin: "away" }]));
const failed = "CreationLoopBackOff";

test.for([
  { twins: [], phase: "NoClusterSelected" },
  { twins: ["Accepted", "Accepted"], phase: "Ready" },
  { twins: ["Accepted", undefined], phase: "InProgress" },
  { twins: ["Terminating"], phase: "InProgress" },
  { twins: [undefined, failed], phase: "SomeFailed" },
  { twins: [failed, failed], phase: "AllFailed" },
])("twins that are $twins make the phase $phase", ({ twins, phase }) => {
  const maps = twins.map((each, index) => aMap(`provider-${index}`, each));
  expect(offloadingStatus(offloading, "away", maps, asking())).toMatchObject({
    offloadingPhase: phase,
    observedGeneration: 3,
  });
});

test("a selected provider counts before its map asks for the twin", () => {
  const status = offloadingStatus(offloading, "away", [aMap("farm", "Accepted")], asking("farm", "barn"));
  expect(status.offloadingPhase).toBe("InProgress");
  expect(status.remoteNamespacesConditions.barn[1].message).toBe("barn has not answered yet");
});

test("a provider whose twin has gone loses its Ready condition", () => {
  const status = offloadingStatus(offloading, "away", [aMap("farm", "Accepted")], asking());
  const after = offloadingStatus({ ...offloading, status }, "away", [{ metadata: { name: "farm" } }], asking());
  expect(after.remoteNamespacesConditions.farm).toMatchObject([{ type: "OffloadingRequired", status: "False" }]);
});

test.for([
  {
    name: "a namespace that may not join has failed",
    request: { twin: "away", obstacle: { message: "ask red" } },
    phase: "AllFailed",
    ready: { status: "False", message: "ask red" },
  },
  {
    name: "one that waits to hear whether the provider can share has not",
    request: { twin: "away", obstacle: { message: "wait", isTemporary: true } },
    phase: "InProgress",
    ready: { status: "False", message: "wait" },
  },
  {
    name: "the provider's answer about another twin does not count",
    request: { twin: "lent" },
    phase: "InProgress",
    ready: { status: "False", message: "farm has not answered yet" },
  },
])("$name", ({ request, phase, ready }) => {
  const status = offloadingStatus(offloading, "own", [aMap("farm", "Accepted")], new Map([["farm", request]]));
  expect(status).toMatchObject({
    offloadingPhase: phase,
    remoteNamespaceName: request.twin,
    remoteNamespacesConditions: { farm: [{}, ready] },
  });
});

test("a provider on which the twin has another name says so", () => {
  const requests = new Map([...asking("farm"), ["barn", { twin: "lent" }]]);
  const { remoteNamespaceName, remoteNamespacesConditions } = offloadingStatus(offloading, "away", [], requests);
  expect(remoteNamespaceName).toBe("away");
  expect(remoteNamespacesConditions.barn[0].message).toBe("the twin on barn is lent");
  expect(remoteNamespacesConditions.farm[0].message).toBeUndefined();
});

test("a namespace that stays where it is is told how to move", () => {
  const requests = new Map([["farm", { twin: "away", wouldMoveTo: "lent" }]]);
  const status = offloadingStatus(offloading, "away", [aMap("farm", "Accepted")], requests);
  expect(status.offloadingPhase).toBe("Ready");
  expect(status.remoteNamespacesConditions.farm[0].message).toMatch("stays in away on farm; to move it to lent, unoff");
});
