import { expect, test } from "vitest";
import { jsonPath } from "./json-path.ts";

const object = {
  labels: { "liqo.io/type": "virtual" },
  list: [
    { type: "A", n: 1, on: true },
    { type: "B].=", n: 2, on: false, inner: { n: 2 } },
    { type: "C", n: 3 },
  ],
};

test.each([
  [String.raw`.labels.liqo\.io/type`, ["virtual"]],
  [String.raw`.labels['liqo\.io/type']`, ["virtual"]],
  [".labels.*", ["virtual"]],
  [".list[0].type", ["A"]],
  [".list[-1].n", [3]],
  [".list[-1:].n", [3]],
  [".list[0:2].n", [1, 2]],
  [".list[0,2].n", [1, 3]],
  [".list[*].n", [1, 2, 3]],
  [".list[7].n", []],
  ['.list[?(@.type=="C")].n', [3]],
  [".list[?(@.type == 'B].=')].n", [2]],
  ['.list[?(@.type!="A")].n', [2, 3]],
  [".list[?(@.n>=2)].n", [2, 3]],
  [".list[?(@.n<2)].n", [1]],
  [".list[?(@.on==false)].n", [2]],
  [".list[?(@.inner)].n", [2]],
  [".list[?(@.n==@.inner.n)].n", [2]],
  ["..inner.n", [2]],
  [".constructor", []],
  [".list[0", []],
  [".list[?(nonsense)]", []],
])("%s finds %j", (path, want) => {
  expect(jsonPath(path)(object)).toEqual(want);
});
