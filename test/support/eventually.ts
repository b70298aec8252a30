import { setTimeout as sleep } from "node:timers/promises";

/**
 * Retries until `check` neither throws nor returns false, and gives its result; on timeout, throws its last error.
 * Undefined passes, because a check made of assertions returns nothing.
 */
export async function eventually<T>(check: () => T | Promise<T>, { timeoutMs = 60_000 } = {}): Promise<T> {
  const deadline = Date.now() + timeoutMs;
  for (let pauseMs = 50; ; pauseMs = Math.min(pauseMs * 1.5, 500)) {
    try {
      const result = await check();
      if (result === false) throw new Error(`still false after ${timeoutMs / 1000} s: ${check.toString()}`);
      return result;
    } catch (error) {
      if (error instanceof Hopeless || Date.now() > deadline) throw error;
    }
    await sleep(pauseMs);
  }
}

/** Thrown from a check to end the wait at once. */
export class Hopeless extends Error {}
