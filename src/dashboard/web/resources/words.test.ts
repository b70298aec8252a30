import { expect, test } from "vitest";
import { pluralOf, toneOfCondition } from "./words.ts";

test.each([
  ["NetworkPolicy", "networkpolicies", "NetworkPolicies"],
  ["Endpoints", "endpoints", "Endpoints"],
])("the plural of %s keeps its capitals", (kind, plural, want) => {
  expect(pluralOf({ kind, plural })).toBe(want);
});

test.each([
  ["Ready", "True", "good"],
  ["Ready", "False", "bad"],
  ["Ready", "Unknown", "warn"],
  ["MemoryPressure", "False", "good"],
  ["Resources", "Denied", "bad"],
  ["Weather", "Sunny", "plain"],
])("%s being %s is %s", (type, status, want) => {
  expect(toneOfCondition(type, status)).toBe(want);
});
