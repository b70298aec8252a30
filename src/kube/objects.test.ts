import { expect, test } from "vitest";
import { digest, fitName, isContained, isLater, refOf } from "./objects.ts";

test("versions compare as numbers", () => {
  expect([isLater("10", "9"), isLater("9", "10"), isLater("9", "9"), isLater("1", undefined)]).toEqual([
    true,
    false,
    false,
    true,
  ]);
});

test("a key with no slash has no namespace", () => expect(refOf("node")).toEqual({ namespace: "", name: "node" }));

test("a digest ignores the order of keys only", () => {
  expect(digest({ a: 1, b: [1, 2] })).toBe(digest({ b: [1, 2], a: 1 }));
  expect(digest({ a: 1, b: [1, 2] })).not.toBe(digest({ a: 1, b: [2, 1] }));
});

test("shortened names stay valid and distinct", () => {
  const names = ["x", "y"].map((last) => fitName(`abc.defghijklmnop${last}`, 15));
  for (const name of names) expect(name).toMatch(/^abc-[0-9a-f]{10}$/);
  expect(names[0]).not.toBe(names[1]);
});

test.for([
  { name: "allows added fields", part: { a: [{ b: 1 }] }, whole: { a: [{ b: 1, c: 2 }], d: 3 }, want: true },
  { name: "takes empty for absent", part: { a: [], b: {} }, whole: {}, want: true },
  { name: "refuses an added item", part: [1], whole: [1, 2], want: false },
  { name: "refuses another value", part: { a: 1 }, whole: { a: "1" }, want: false },
])("containment $name", ({ part, whole, want }) => expect(isContained(part, whole)).toBe(want));
