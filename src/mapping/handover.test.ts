import { expect, test } from "vitest";
import { Handover } from "./handover.ts";
import { Mapping } from "./mapping.ts";

const mappingOf = (pairs: Record<string, string>) => new Mapping(Object.entries(pairs));

/** Starts at 100 with a=x and b=y, and a patience of 60. */
function aHandover() {
  const clock = { now: 100 };
  const handover = new Handover(mappingOf({ a: "x", b: "y" }), 60, () => clock.now);
  const update = (now: number, pairs: Record<string, string>) => {
    clock.now = now;
    handover.update(mappingOf(pairs));
  };
  return { handover, update };
}

test.for([
  { name: "an equal mapping", next: { b: "y", a: "x" }, sources: [], targets: [] },
  { name: "an added namespace", next: { a: "x", b: "y", c: "z" }, sources: ["c"], targets: ["z"] },
  { name: "a removed namespace", next: { a: "x" }, sources: ["b"], targets: ["y"] },
  { name: "a moved namespace", next: { a: "x", b: "z" }, sources: ["b"], targets: ["y", "z"] },
  { name: "a target given to another", next: { a: "x", c: "y" }, sources: ["b", "c"], targets: ["y"] },
])("$name restarts only the clocks that it concerns", ({ next, sources, targets }) => {
  const { handover, update } = aHandover();
  update(130, next);
  for (const each of ["a", "b", "c"]) expect(handover.sourceDueAt(each)).toBe(sources.includes(each) ? 190 : 160);
  for (const each of ["x", "y", "z"]) expect(handover.targetDueAt(each)).toBe(targets.includes(each) ? 190 : 160);
});

test("a later change keeps a running clock running, and an expired one expired", () => {
  const { handover, update } = aHandover();
  update(130, { a: "x" });
  update(150, { a: "z" });
  expect([handover.sourceDueAt("a"), handover.sourceDueAt("b")]).toEqual([210, 190]);
  update(200, { a: "z", c: "x" });
  expect(handover.sourceDueAt("a")).toBe(210);
  expect(handover.sourceDueAt("b")).toBeLessThanOrEqual(200);
});
