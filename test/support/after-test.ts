// oxlint-disable-next-line no-restricted-imports
import { onTestFinished, TestRunner } from "vitest";

/**
 * Runs `cleanUp` when the current test ends. It refuses a concurrent test every time, because Vitest
 * would give the clean-up to whichever test started last, and fail only now and then.
 */
export function afterTest(cleanUp: () => void | Promise<void>): void {
  const test = TestRunner.getCurrentTest();
  if (test === undefined || test.concurrent) {
    throw new Error("afterTest needs a test that runs alone: in a concurrent one, use its context's onTestFinished");
  }
  onTestFinished(cleanUp);
}
