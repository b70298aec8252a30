import { expect, test } from "vitest";
import { isRoutine, type WatchEnd } from "./continuity.ts";

const end = (how: WatchEnd["how"], age: number, quiet?: number): WatchEnd => ({
  how,
  ageMs: age * 1000,
  quietMs: quiet === undefined ? undefined : quiet * 1000,
});

test.for([
  { name: "the timeout that we asked for", now: end("expired", 400), want: true },
  { name: "a close during a burst", now: end("closed", 20, 0.1), want: true },
  { name: "a break during a burst", now: end("broken", 20, 0.1), want: false },
  { name: "the early close of a quiet watch", now: end("closed", 20, 15), want: false },
  { name: "a close before any event", now: end("closed", 0.1), want: false },
  { name: "a first break after a minute's silence", now: end("broken", 90, 60), want: false },
  { name: "a gateway's limit on silence", now: end("broken", 90, 60), earlier: end("broken", 60.2), want: true },
  { name: "a gateway's limit on length", now: end("closed", 30, 4), earlier: end("closed", 30.3, 11), want: true },
  { name: "a break unlike the last", now: end("broken", 90, 40), earlier: end("broken", 60), want: false },
  { name: "two breaks right at the start", now: end("broken", 1), earlier: end("broken", 1), want: false },
  { name: "two watches that missed their bookmarks", now: end("broken", 90), earlier: end("broken", 90), want: false },
])("$name is routine: $want", ({ now, earlier, want }) => {
  expect(isRoutine(now, earlier)).toBe(want);
});
