import { expect, test } from "vitest";
import { machineOf } from "../../translate/machines.ts";
import { judgePlacement } from "./placement.ts";

const seen = { state: "ready", list: [machineOf({ metadata: { name: "m", labels: { pool: "a" } } })] };
const refused = { state: "unreadable", reason: "403", isRefused: true };
const declared = [{ value: "b", labels: {}, taints: [] }];

test.for<[object, object, string]>([
  [{ key: "pool" }, seen, "ok pools get the nodes far-a"],
  [{ key: "pool", declared }, refused, "ok pools get the nodes far-b"],
  [{ key: "pol" }, seen, "warn .*no node of the provider has the label pol"],
  [{ key: "pool" }, refused, "warn .*--read-nodes"],
  [{ declared }, seen, "warn .*need --node-per-label"],
  [{ patch: { nodeSelector: { lent: "true" } } }, seen, "warn .*--remote-node-selector"],
])("placement is judged: %j", ([setup, machines, want]) => {
  const finding = judgePlacement({ nodeName: "far", patch: {}, ...setup } as never, machines as never);
  expect(Object.values(finding).join(" ")).toMatch(new RegExp(`^${want}`));
});
