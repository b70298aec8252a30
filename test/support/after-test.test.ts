import { describe, expect, test } from "vitest";
import { afterTest } from "./after-test.ts";

test("a clean-up runs when its test has ended", ({ onTestFinished }) => {
  let isClean = false;
  // Hooks run last to first.
  onTestFinished(() => expect(isClean).toBe(true));
  afterTest(() => void (isClean = true));
  expect(isClean).toBe(false);
});

describe.concurrent("a concurrent test", () => {
  test.for(["first", "last"])("is refused when it starts %s", () => {
    expect(() => afterTest(() => {})).toThrow("use its context's onTestFinished");
  });
});
