import { expect, test, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { NodeGate } from "./gate.ts";

function aGate() {
  vi.useFakeTimers();
  afterTest(() => vi.useRealTimers());
  const gate = new NodeGate();
  const close = (durations: Record<string, number>) => gate.close(new Map(Object.entries(durations)));
  return { close, closed: () => [...gate.closed.value] };
}

test("a node opens again by itself, and is closed at most half of the time however often it is asked", () => {
  const { close, closed } = aGate();
  expect([close({ a: 10_000 }), closed()]).toEqual([undefined, ["a"]]);
  vi.advanceTimersByTime(10_000);
  expect([close({ a: 10_000 }), closed()]).toEqual([Date.now() + 10_000, []]);

  let closedSeconds = 0;
  for (let second = 0; second < 600; second++) {
    close({ a: 10_000 });
    closedSeconds += closed().length;
    vi.advanceTimersByTime(1000);
  }
  expect(closedSeconds).toBe(300);
});

test("each node opens after its own time, and a shorter one does not cut a longer one short", () => {
  const { close, closed } = aGate();
  close({ a: 10_000, b: 3000 });
  close({ a: 3000 });
  vi.advanceTimersByTime(3000);
  expect(closed()).toEqual(["a"]);
});

test.for([5, 15, 25, 35, 45])(
  "nodes close together within a minute, %i s after one began to be kept closed",
  (lead) => {
    const { close, closed } = aGate();
    let second = 0;
    for (; second < lead + 60 && closed().length < 2; second++) {
      close({ a: 10_000 });
      if (second >= lead) close({ a: 10_000, b: 10_000 });
      vi.advanceTimersByTime(1000);
    }
    expect(closed()).toEqual(["a", "b"]);
  },
);
