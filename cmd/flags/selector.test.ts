import { expect, test } from "vitest";
import { requirements } from "./selector.ts";

test.for([
  ["a=b", [["a", "In", ["b"]]]],
  ["a == b", [["a", "In", ["b"]]]],
  ["a=", [["a", "In", [""]]]],
  ["liqo.io/a!=b", [["liqo.io/a", "NotIn", ["b"]]]],
  [
    "a in (x, y),!b",
    [
      ["a", "In", ["x", "y"]],
      ["b", "DoesNotExist"],
    ],
  ],
  [
    "a, b notin (x)",
    [
      ["a", "Exists"],
      ["b", "NotIn", ["x"]],
    ],
  ],
  [
    "a>1,a<9",
    [
      ["a", "Gt", ["1"]],
      ["a", "Lt", ["9"]],
    ],
  ],
] as const)("reads %s", ([selector, expected]) => {
  expect(requirements(selector)).toEqual(expected.map(([key, operator, values]) => ({ key, operator, values })));
});

test.for(["", "a,", "=b", "a in ()", "a in (x", "a>b", "a=b c", "a/b/c", "a=-"])("refuses %j", (selector) => {
  expect(() => requirements(selector)).toThrow(/is not a/);
});
