import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { aLog } from "../../test/support/loopback-api.ts";
import { allKeys, sameName, sameNamespace, singleKey, startController, watch } from "./controller.ts";
import { keyOf } from "./objects.ts";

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

const anObject = (namespace, name, fields = {}) => ({ metadata: { namespace, name }, ...fields });
const changed = anObject("b", "x", { spec: 2 });

test.for([
  { name: "the same name", keysOf: sameName, want: ["b/x"] },
  { name: "the same namespace", keysOf: sameNamespace, want: ["b/two", "b/gone"] },
  { name: "all keys", keysOf: allKeys, want: ["a/one", "b/two", "b/gone"] },
  { name: "a list of objects", keysOf: () => [anObject("a", "one")], want: ["a/one"] },
  { name: "nothing", keysOf: () => false, want: [] },
  { name: "its keys when a picked field changes", keysOf: sameName, pick: ({ spec }) => spec, want: ["b/x"] },
  { name: "nothing when another field changes", keysOf: sameName, pick: ({ status }) => status, want: [] },
])("a watch reconciles $name", async ({ keysOf, pick, want }) => {
  const objects = [anObject("a", "one"), anObject("b", "two")];
  const list = (namespace) => objects.filter(({ metadata }) => !namespace || metadata.namespace === namespace);
  let announce;
  const seen = [];
  startController(aCluster(), {
    name: "test",
    for: { state: () => "ready", onState() {}, onChange() {}, list },
    keys: () => [{ namespace: "b", name: "gone" }],
    watches: [watch({ onChange: (listener) => (announce = listener) }, keysOf, pick)],
    reconcile: async (ref) => void seen.push(keyOf(ref)),
  });
  await vi.advanceTimersByTimeAsync(10);
  seen.length = 0;
  announce({ object: changed, previous: { ...changed, spec: 1 }, removed: false });
  await vi.advanceTimersByTimeAsync(10);
  expect(new Set(seen)).toEqual(new Set(want));
});

test("a failed reconcile is repeated at its deadline if that comes before its backoff ends", async () => {
  const reconcile = vi
    .fn(async () => {})
    .mockImplementationOnce(async () => {
      controller.enqueueAt({ name: "" }, Date.now() + 20);
      throw new Error("failed");
    });
  const controller = startController(aCluster(), { name: "test", keys: singleKey, reconcile });
  await vi.advanceTimersByTimeAsync(50);
  expect(reconcile).toHaveBeenCalledTimes(2);
});

function aCluster() {
  const life = new AbortController();
  afterTest(() => life.abort());
  return { client: { transport: life }, log: aLog() };
}
