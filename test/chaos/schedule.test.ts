import { expect, test } from "vitest";
import { faultKinds, schedule } from "./schedule.ts";

test("a seed gives the same schedule again, and another seed a different one", () => {
  expect(schedule(7, 100)).toEqual(schedule(7, 100));
  expect(schedule(7, 100)).not.toEqual(schedule(8, 100));
});

test.each([40, 1000])("a schedule of %i faults has that many, and every kind", (count) => {
  const faults = schedule(1, count).filter((step) => step.isFault);
  expect(faults).toHaveLength(count);
  expect(new Set(faults.map((step) => step.what))).toEqual(new Set(faultKinds));
});

test("a short run restores each cluster from a backup, with a marker's work between the two", () => {
  const steps = schedule(1, 40).filter(({ what }) => /back up|restore|marker/.test(what));
  const round = (side: string) => [`back up etcd ${side}`, "pass a marker", `restore etcd ${side}`, "pass a marker"];
  expect(steps.map(({ what, target }) => [what, target].join(" ").trim())).toEqual(
    ["provider", "consumer"].flatMap(round),
  );
});

test("a full run restarts both API servers", () => {
  const restarts = schedule(1, 1000).filter((step) => step.what === "restart an API server");
  expect(new Set(restarts.map((step) => step.target))).toEqual(new Set(["consumer", "provider"]));
});
