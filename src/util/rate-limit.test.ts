import { expect, test, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { RateLimit } from "./rate-limit.ts";

test("a burst goes at once and the rest at the rate, however long the bucket was idle", async () => {
  vi.useFakeTimers({ now: 0 });
  afterTest(() => void vi.useRealTimers());
  const limit = new RateLimit(10, 2);
  await vi.advanceTimersByTimeAsync(5000);
  const times = Promise.all([1, 2, 3, 4].map(() => limit.take(new AbortController().signal).then(Date.now)));
  await vi.advanceTimersByTimeAsync(1000);
  expect(await times).toEqual([5000, 5000, 5100, 5200]);
});
