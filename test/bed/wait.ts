import { setTimeout as sleep } from "node:timers/promises";
import { BedError } from "./report.ts";

/** Polls until the condition holds. An error from the condition ends the wait. */
export async function waitFor(
  what: string,
  condition: () => boolean | Promise<boolean>,
  { timeoutMs = 180_000, intervalMs = 100 } = {},
): Promise<void> {
  const deadline = Date.now() + timeoutMs;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new BedError(`gave up waiting for ${what} after ${timeoutMs / 1000} s`);
    await sleep(intervalMs);
  }
}

/** Blocks the thread, for exit handlers, where nothing asynchronous runs. Says whether the condition came to hold. */
export function blockUntil(condition: () => boolean, timeoutMs = 30_000): boolean {
  const deadline = Date.now() + timeoutMs;
  while (!condition()) {
    if (Date.now() > deadline) return false;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
  }
  return true;
}
