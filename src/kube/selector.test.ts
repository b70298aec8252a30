import { expect, test } from "vitest";
import { matchesNode, meets } from "./selector.ts";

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

const is = (key: string, value: string) => ({ key, operator: "In", values: [value] });
const [south, north] = [is("region", "south"), is("region", "north")];

test.for([
  { name: "no terms", terms: [], selected: true },
  { name: "an empty term", terms: [{}], selected: false },
  { name: "one of two terms", terms: [{ matchExpressions: [north] }, { matchExpressions: [south] }], selected: true },
  { name: "one of two requirements", terms: [{ matchExpressions: [north, south] }], selected: false },
  { name: "its name", terms: [{ matchFields: [is("metadata.name", "farm")] }], selected: true },
  {
    name: "another name",
    terms: [{ matchExpressions: [south], matchFields: [is("metadata.name", "x")] }],
    selected: false,
  },
])("a node is selected by $name: $selected", ({ terms, selected }) => {
  expect(matchesNode(terms, "farm", { region: "south" })).toBe(selected);
});
