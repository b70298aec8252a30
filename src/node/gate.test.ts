import { expect, test, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { NodeGate } from "./gate.ts";

test("a node opens again by itself, and is closed at most half of the time however often it is asked", () => {
  vi.useFakeTimers();
  afterTest(() => vi.useRealTimers());
  const gate = new NodeGate();
  expect([gate.close(), gate.isClosed.value]).toEqual([true, true]);
  vi.advanceTimersByTime(10_000);
  expect([gate.isClosed.value, gate.close()]).toEqual([false, false]);

  let closedSeconds = 0;
  for (let second = 0; second < 600; second++) {
    gate.close();
    closedSeconds += Number(gate.isClosed.value);
    vi.advanceTimersByTime(1000);
  }
  expect(closedSeconds).toBe(300);
});
