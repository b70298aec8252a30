import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { poll } from "./poll.ts";

const { signal } = new AbortController();

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

test.for([
  { name: "returns the first result at once", results: ["a"], options: {}, times: [0], want: "a" },
  {
    name: "waits through undefined and false",
    results: [undefined, false, 0],
    options: {},
    times: [0, 10, 20],
    want: 0,
  },
  {
    name: "asks for each delay",
    results: [false, false, true],
    options: { delayMs: (attempts) => attempts * 100 },
    times: [0, 100, 300],
    want: true,
  },
  { name: "gives up after the timeout", results: [], options: { timeoutMs: 15 }, times: [0, 10, 20], want: undefined },
])("a poll $name", async ({ results, options, times, want }) => {
  const seen = [];
  const result = poll(() => results[seen.push(Date.now()) - 1], { signal, delayMs: 10, ...options });
  await vi.runAllTimersAsync();
  expect([await result, seen]).toEqual([want, times]);
});

test("a poll ends with what an attempt throws, or with the reason of its signal", async () => {
  await expect(poll(() => Promise.reject(new Error("broken")), { signal, delayMs: 10 })).rejects.toThrow("broken");
  const life = new AbortController();
  const waiting = poll(() => false, { signal: life.signal, delayMs: 10 });
  life.abort(new Error("stopped"));
  await expect(waiting).rejects.toThrow("stopped");
});
