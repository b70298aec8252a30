import { expect, test } from "vitest";
import { offloadingStatus } from "./status.ts";

const offloading = { metadata: { namespace: "shop", name: "offloading", generation: 3 }, spec: {} };
const aMap = (name: string, phase?: string) => ({
  metadata: { name },
  spec: { desiredMapping: { shop: "away" } },
  status: { currentMapping: phase ? { shop: { remoteNamespace: "away", phase } } : {} },
});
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
  expect(offloadingStatus(offloading, "away", maps, [])).toMatchObject({
    offloadingPhase: phase,
    observedGeneration: 3,
  });
});

test("a selected provider counts before its map asks for the twin", () => {
  const status = offloadingStatus(offloading, "away", [aMap("farm", "Accepted")], ["farm", "barn"]);
  expect(status.offloadingPhase).toBe("InProgress");
  expect(status.remoteNamespacesConditions.barn[1].message).toBe("barn has not answered yet");
});

test("a provider whose twin has gone loses its Ready condition", () => {
  const status = offloadingStatus(offloading, "away", [aMap("farm", "Accepted")], []);
  const after = offloadingStatus({ ...offloading, status }, "away", [{ metadata: { name: "farm" } }], []);
  expect(after.remoteNamespacesConditions.farm).toMatchObject([{ type: "OffloadingRequired", status: "False" }]);
});
