import { expect, test } from "vitest";
import { meets } from "./selector.ts";

test.for<[string, string, string[], boolean]>([
  ["size", "In", ["4"], true],
  ["size", "NotIn", ["4"], false],
  ["absent", "NotIn", ["4"], true],
  ["size", "Exists", [], true],
  ["constructor", "Exists", [], false],
  ["absent", "DoesNotExist", [], true],
  ["size", "Gt", ["3"], true],
  ["size", "Lt", ["4"], false],
  ["absent", "Lt", ["4"], false],
  ["size", "Near", ["4"], false],
])("%s %s %j is %s", ([key, operator, values, want]) => {
  expect(meets({ key, operator, values }, { size: "4" })).toBe(want);
});
