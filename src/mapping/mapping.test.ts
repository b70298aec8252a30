import { expect, test, vi } from "vitest";
import { aMapping, joinedMapping, qualified, sharedMapping } from "../../test/support/context.ts";
import { refOf } from "../kube/objects.ts";
import { Live } from "../util/live.ts";

test.for([
  { mapping: aMapping({ red: "lent" }), source: "red/web", copy: "lent/web" },
  { mapping: aMapping({ "": "" }), source: "/web", copy: "/web" },
  { mapping: sharedMapping, source: "red/web", copy: `lent/${qualified("red/web")}` },
  { mapping: joinedMapping, source: "red/web", copy: "lent/web" },
  { mapping: joinedMapping, source: "blue/web", copy: `lent/${qualified("blue/web")}` },
  { mapping: joinedMapping, source: "red/twinlet-relay-1", copy: `lent/${qualified("red/twinlet-relay-1")}` },
])("$source maps to $copy and back", ({ mapping, ...keys }) => {
  const [source, copy] = [refOf(keys.source), refOf(keys.copy)];
  expect([mapping.copyOf(source), mapping.sourceOf(copy)]).toEqual([copy, source]);
});

test("a plain name never leads to another namespace's copy, or to what is named after one", () => {
  for (const mapping of [aMapping({ red: "lent" }), joinedMapping])
    for (const name of [qualified("blue/db"), `data-${qualified("blue/db")}-0`])
      expect(mapping.copyName({ namespace: "red", name })).toBe(qualified(`red/${name}`));
});

test("inverted, namespaces map the other way", () => {
  expect(aMapping({ red: "lent" }).inverted().copyOf(refOf("lent/web"))).toEqual(refOf("red/web"));
});

test("what is not mapped has no counterpart", () => {
  expect(sharedMapping.copyOf(refOf("green/web"))).toBeUndefined();
  expect(sharedMapping.sourceOf(refOf("lent/web"))).toBeUndefined();
  expect(sharedMapping.sourceOf(refOf(`lent/${qualified("green/web")}`))).toBeUndefined();
  expect(sharedMapping.sourceOf(refOf(`other/${qualified("red/web")}`))).toBeUndefined();
});

test("a shared namespace is listed once, and leads to all its sources", () => {
  expect(sharedMapping.targetNamespaces).toEqual(["lent"]);
  expect(sharedMapping.sourceNamespacesOf("lent")).toEqual(["blue", "red"]);
});

test.for([
  ["the same pairs in another order", aMapping({ b: "y", a: "x" }), 0],
  ["other pairs", aMapping({ a: "y", b: "x" }), 1],
  ["other names", aMapping({ a: "x", b: "y" }, { x: "" }), 1],
] as const)("replacing a mapping with %s", ([, next, changes]) => {
  const live = new Live(aMapping({ a: "x", b: "y" }));
  const listener = vi.fn();
  live.follow(listener);
  live.set(next);
  expect(listener).toHaveBeenCalledTimes(1 + changes);
});
