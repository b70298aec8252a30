import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { aLog } from "../../test/support/loopback-api.ts";
import { startRereading } from "./reread.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function rereading(read, options = {}) {
  const [life, log] = [new AbortController(), aLog()];
  startRereading(
    { log, signal: life.signal },
    { name: "test", intervalMs: 60_000, read, problem: "stale", ...options },
  );
  return { life, log };
}

test("reads after each interval, until it is stopped", async () => {
  const read = vi.fn();
  const { life } = rereading(read);
  await vi.advanceTimersByTimeAsync(59_000);
  expect(read).toHaveBeenCalledTimes(0);
  await vi.advanceTimersByTimeAsync(62_000);
  expect(read).toHaveBeenCalledTimes(2);
  life.abort();
  await vi.advanceTimersByTimeAsync(600_000);
  expect(read).toHaveBeenCalledTimes(2);
});

test("keeps its interval through failures, and warns of them once", async () => {
  const read = vi.fn().mockRejectedValue(new Error("gone"));
  const { log } = rereading(read, { warnAt: 2 });
  await vi.advanceTimersByTimeAsync(241_000);
  expect(read).toHaveBeenCalledTimes(4);
  expect(log.warn.mock.calls).toEqual([["stale: gone"]]);
});

test("an eager one reads at once, and retries soon until it succeeds", async () => {
  const read = vi.fn().mockRejectedValueOnce(new Error("gone"));
  rereading(read, { eager: true });
  await vi.advanceTimersByTimeAsync(59_000);
  expect(read).toHaveBeenCalledTimes(2);
});
