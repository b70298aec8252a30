import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { aLog } from "../../test/support/loopback-api.ts";
import { startController } from "./controller.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Runs a loop over one object for less time than any backoff, and counts its passes. */
async function passesOf(pass) {
  let object = { metadata: { name: "one", resourceVersion: "1" }, spec: {} };
  let listener;
  const over = { state: () => "ready", onState() {}, list: () => [object], onChange: (each) => (listener = each) };
  const write = (fields) => {
    const previous = object;
    object = {
      ...object,
      ...fields,
      metadata: { name: "one", resourceVersion: `${previous.metadata.resourceVersion}0` },
    };
    listener({ object, previous, removed: false });
  };
  const life = new AbortController();
  let passes = 0;
  const reconcile = async () => (++passes < 10 ? pass(write, passes) : undefined);
  startController(
    { client: { transport: { signal: life.signal } }, log: aLog() },
    { name: "test", for: over, reconcile },
  );
  await vi.advanceTimersByTimeAsync(50);
  life.abort();
  return passes;
}

test("a pass that fails, and writes why in new words each time, waits for its backoff", async () => {
  const passes = await passesOf((write, count) => {
    write({ status: { message: `refused ${count}` } });
    throw new Error("refused");
  });
  expect(passes).toBe(1);
});

test("an edit during a pass that fails brings another at once", async () => {
  const passes = await passesOf((write, count) => {
    if (count > 1) return;
    write({ spec: { mended: true } });
    throw new Error("refused");
  });
  expect(passes).toBe(2);
});

test("a new status during a pass that succeeds brings another", async () => {
  const passes = await passesOf((write, count) => {
    if (count === 1) write({ status: { seen: true } });
  });
  expect(passes).toBe(2);
});
