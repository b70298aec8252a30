import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { SendQueue } from "./send-queue.ts";

// A value's letter is its key, and "!" makes it final.
test.for([
  { name: "keeps the order of keys", added: "a1 b1 c1", want: "a1 b1 c1" },
  { name: "replaces a queued value in its place", added: "a1 b1 c1 b2", want: "a1 b2 c1" },
  { name: "does not replace a value that is being sent", added: "a1 a2 a3", want: "a1 a3" },
  { name: "never replaces a final value", added: "a1 b1 b2! b3 b4", want: "a1 b2! b4" },
])("a send queue $name", async ({ added, want }) => {
  const sent = [];
  const queue = new SendQueue<string>(async (values) => {
    for (const value of values) await Promise.resolve(sent.push(value));
  });
  for (const value of added.split(" ")) queue.add(value[0], value, { final: value.endsWith("!") });
  await setImmediate();
  expect(sent.join(" ")).toBe(want);
});

test("a sender that waits first gets the latest values in one batch", async () => {
  const batches = [];
  const queue = new SendQueue<string>(async (values) => {
    await Promise.resolve();
    batches.push([...values]);
  });
  for (const value of ["a1", "b1", "a2"]) queue.add(value[0], value);
  await setImmediate();
  expect(batches).toEqual([["a2", "b1"]]);
});
