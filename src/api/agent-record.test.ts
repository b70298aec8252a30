import { expect, test } from "vitest";
import { nextRecord } from "./agent-record.ts";

const mapping = (...twinNamespaces: string[]) => ({
  homeId: "home",
  tenantNamespace: "default",
  kubeconfig: { secretName: "s" },
  twinNamespaces,
});
const many = Array.from({ length: 150 }, (_, index) => `ci-${index}`);

test.for<[string, object, string[], string[]]>([
  ["starts with no former namespace", {}, ["a"], []],
  ["remembers one that is unmapped", mapping("a", "b"), ["a"], ["b"]],
  ["forgets one that is mapped again", { ...mapping("a"), formerNamespaces: ["b", "c"] }, ["a", "b"], ["c"]],
  ["keeps the latest hundred", mapping(...many), [], many.slice(50)],
])("the agent's record %s", ([, before, mapped, former]) => {
  const record = nextRecord(before, mapping(...mapped));
  expect(record.formerNamespaces).toEqual(former);
  expect(nextRecord(record, mapping(...mapped))).toEqual(record);
});
