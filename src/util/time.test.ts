import { expect, test } from "vitest";
import { backoffMs } from "./time.ts";

test.for([
  [1, 100],
  [3, 400],
  [5000, 1000],
])("backoff after %i failures is spread over the upper half of %i ms", ([failures, most]) => {
  const delays = Array.from({ length: 500 }, () => backoffMs(failures, 100, 1000) / most);
  expect(delays.every((delay) => delay >= 0.5 && delay <= 1)).toBe(true);
  expect(Math.max(...delays) - Math.min(...delays)).toBeGreaterThan(0.3);
});
