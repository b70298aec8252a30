import { expect, test } from "vitest";
import { changesBetween, merge } from "./changes.ts";

const named = (a, b) => [
  { name: "a", image: a },
  { name: "b", image: b },
];

test.for([
  {
    name: "joins edits of different fields",
    base: { a: 1, b: 1 },
    mine: { a: 2, b: 1 },
    theirs: { a: 1, b: 3 },
    want: { a: 2, b: 3 },
  },
  { name: "keeps removals", base: { a: 1, b: 1 }, mine: { b: 1 }, theirs: { a: 1 }, want: {} },
  {
    name: "joins maps that both have added",
    base: {},
    mine: { m: { a: 1 } },
    theirs: { m: { b: 1 } },
    want: { m: { a: 1, b: 1 } },
  },
  { name: "sees no clash in the same edit", base: { a: 1 }, mine: { a: 2 }, theirs: { a: 2 }, want: { a: 2 } },
  {
    name: "joins items of the same names",
    base: named(1, 1),
    mine: named(2, 1),
    theirs: named(1, 3),
    want: named(2, 3),
  },
  { name: "reports a clash", base: { a: 1 }, mine: { a: 2 }, theirs: { a: 3 }, want: { a: 2 }, clashes: [["a"]] },
  {
    name: "reports an edit within what was removed",
    base: { m: { a: 1 } },
    mine: { m: { a: 2 } },
    theirs: {},
    want: { m: { a: 2 } },
    clashes: [["m"]],
  },
  {
    name: "takes a reordered list as one value",
    base: named(1, 1),
    mine: named(2, 1),
    theirs: named(1, 1).toReversed(),
    want: named(2, 1),
    clashes: [[]],
  },
])("a merge $name", ({ base, mine, theirs, want, clashes = [] }) => {
  const merged = merge(base, mine, theirs, "mine");
  expect(merged.value).toStrictEqual(want);
  expect(merged.clashes.map(({ path }) => path)).toEqual(clashes);
});

test("a merge that they win keeps my other changes", () => {
  expect(merge({ a: 1, b: 1 }, { a: 2, b: 2 }, { a: 3, b: 1 }, "theirs").value).toEqual({ a: 3, b: 2 });
});

test("changes name the smallest parts that differ", () => {
  expect(changesBetween({ list: named(1, 1), gone: 1 }, { list: named(1, 2) })).toEqual([
    { path: ["list", 1, "image"], from: 1, to: 2 },
    { path: ["gone"], from: 1, to: undefined },
  ]);
});
