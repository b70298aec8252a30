import { expect, test, vi } from "vitest";
import { aMapping, prefixedNames, sharedMapping } from "../../test/support/context.ts";
import { refOf } from "../kube/objects.ts";
import { Live } from "../util/live.ts";

test.for([
  { mapping: aMapping({ red: "lent" }), source: "red/web", copy: "lent/web" },
  { mapping: aMapping({ "": "" }), source: "/web", copy: "/web" },
  { mapping: sharedMapping, source: "red/web", copy: "lent/red--web" },
  { mapping: sharedMapping, source: "blue/web", copy: "lent/blue--web" },
])("$source maps to $copy and back, also when inverted", ({ mapping, ...keys }) => {
  const [source, copy] = [refOf(keys.source), refOf(keys.copy)];
  expect([mapping.copyOf(source), mapping.sourceOf(copy)]).toEqual([copy, source]);
  expect([mapping.inverted().copyOf(copy), mapping.inverted().sourceOf(source)]).toEqual([source, copy]);
});

test("what is not mapped has no counterpart, but can be looked for in a former namespace", () => {
  expect(sharedMapping.copyOf(refOf("green/web"))).toBeUndefined();
  expect(sharedMapping.sourceOf(refOf("lent/web"))).toBeUndefined();
  expect(sharedMapping.sourceOf(refOf("other/red--web"))).toBeUndefined();
  expect(sharedMapping.copyIn("former", refOf("green/web"))).toEqual(refOf("former/green--web"));
});

test("a shared namespace is listed once, and leads to all its sources", () => {
  expect(sharedMapping.targetNamespaces).toEqual(["lent"]);
  expect(sharedMapping.sourceNamespacesOf("lent")).toEqual(["blue", "red"]);
});

test.for([
  ["the same pairs in another order", aMapping({ b: "y", a: "x" }), 0],
  ["itself inverted twice", aMapping({ a: "x", b: "y" }).inverted().inverted(), 0],
  ["other pairs", aMapping({ a: "y", b: "x" }), 1],
  ["other names", aMapping({ a: "x", b: "y" }, prefixedNames), 1],
] as const)("replacing a mapping with %s", ([, next, changes]) => {
  const live = new Live(aMapping({ a: "x", b: "y" }));
  const listener = vi.fn();
  live.follow(listener);
  live.set(next);
  expect(listener).toHaveBeenCalledTimes(1 + changes);
});
