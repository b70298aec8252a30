import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { aLog } from "../../test/support/loopback-api.ts";
import { pause } from "../util/time.ts";
import { WorkQueue } from "./queue.ts";

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void (vi.useRealTimers(), vi.restoreAllMocks()));

const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
const fail = () => Promise.reject(new Error("broken"));

function aQueue(work = (_key) => pause(100), options = {}) {
  const [life, log, keys, times] = [new AbortController(), aLog(), [], []];
  const reconcile = (key) => (keys.push(key), times.push(Date.now()), work(key));
  const queue = new WorkQueue({ name: "test", workers: 1, log, signal: life.signal, reconcile, ...options });
  return { queue, life, log, keys, times };
}

test("requests merge while a key waits or runs, and a key never runs twice at once", async () => {
  const { queue, keys } = aQueue(undefined, { workers: 4 });
  for (let burst = 0; burst < 3; burst++) {
    queue.add("a/x");
    queue.add("a/x");
    await pass(10);
  }
  expect(keys).toHaveLength(1);
  await pass(1000);
  expect(keys).toHaveLength(2);
});

test("namespaces take turns among a limited number of workers", async () => {
  const { queue, keys } = aQueue(undefined, { workers: 2 });
  for (const key of ["a/1", "a/2", "a/3", "b/1", "b/2", "c/1"]) queue.add(key);
  await pass(50);
  expect(keys).toEqual(["a/1", "b/1"]);
  await pass(1000);
  expect(keys).toEqual(["a/1", "b/1", "c/1", "a/2", "b/2", "a/3"]);
});

test("a failing key backs off up to the limit, is logged ever more rarely, and holds up no fresh work", async () => {
  vi.spyOn(Math, "random").mockReturnValue(0);
  const { queue, times, log } = aQueue(fail, { longestBackoffMs: 1600 });
  queue.add("a/x");
  await pass(2400);
  expect(times.map((time) => Math.round(time / 100))).toEqual([0, 1, 3, 7, 15, 23]);
  expect(log.warn.mock.calls.map(([{ failures }]) => failures)).toEqual([1, 4]);
  queue.add("a/x");
  await pass(1);
  expect(times).toHaveLength(7);
});

test("the earliest delay wins, and a run cancels it", async () => {
  const { queue, keys } = aQueue(async () => {});
  for (const delayMs of [Infinity, 500, 900]) queue.addAfter("a/x", delayMs);
  queue.addAfter("a/y", 700);
  queue.add("a/y");
  await pass(510);
  expect([keys, vi.getTimerCount()]).toEqual([["a/y", "a/x"], 0]);
});

test("a flush gets the outcome of a run that starts after it", async () => {
  let run = 0;
  const { queue } = aQueue(() => pause(100).then(() => (++run === 3 ? fail() : run)));
  queue.add("a/x");
  await pass(10);
  const flushed = Promise.all([queue.flush("a/x"), queue.flush("a/x")]);
  await pass(300);
  expect(await flushed).toEqual([2, 2]);
  await Promise.all([expect(queue.flush("a/x")).rejects.toThrow("broken"), pass(150)]);
});

test("stopping rejects flushes and leaves no timer", async () => {
  const { queue, life, keys } = aQueue();
  queue.addAfter("a/x", 5000);
  const flushed = queue.flush("a/y");
  life.abort(new Error("stopped"));
  await expect(flushed).rejects.toThrow("stopped");
  await expect(queue.flush("a/y")).rejects.toThrow("stopped");
  await pass(10);
  expect([keys, vi.getTimerCount()]).toEqual([[], 0]);
});
