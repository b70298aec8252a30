import { expect, test } from "vitest";
import { afterNoWrite, afterWrite, repairDelayedUntil } from "./repairs.ts";

const now = 1_000_000;
const written = (times) => Array.from({ length: times }).reduce((last) => afterWrite(last, "a", now), undefined);

test.for([
  { name: "the first write", writes: 0, hash: "a", at: now, delayed: false },
  { name: "the third repair", writes: 3, hash: "a", at: now, delayed: false },
  { name: "the fourth repair", writes: 4, hash: "a", at: now + 499, delayed: true },
  { name: "the fourth repair, after a second,", writes: 4, hash: "a", at: now + 1000, delayed: false },
  { name: "the hundredth repair", writes: 100, hash: "a", at: now + 299_000, delayed: true },
  { name: "the hundredth repair, after ten minutes,", writes: 100, hash: "a", at: now + 600_000, delayed: false },
  { name: "new content", writes: 100, hash: "b", at: now, delayed: false },
])("$name is delayed: $delayed", ({ writes, hash, at, delayed }) => {
  expect(repairDelayedUntil(written(writes), hash, at) !== undefined).toBe(delayed);
});

test("the count starts again with new content or after a quiet minute, and not after a look", () => {
  const last = written(5);
  expect(afterWrite(last, "b", now).repairs).toBe(0);
  expect(afterNoWrite(last, "b").repairs).toBe(0);
  expect(afterWrite(last, "a", last.nextRepairAt + 60_000).repairs).toBe(1);
  expect(afterNoWrite(last, "a").repairs).toBe(4);
});
