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

/**
 * Retries until `call` fails with the given words. `expect(…).rejects` cannot be retried in a concurrent test,
 * because Vitest charges a failed try to whichever test started last.
 */
export async function eventuallyFails(call: () => Promise<unknown>, words: string | RegExp): Promise<void> {
  const hasWords = (text: string) => (typeof words === "string" ? text.includes(words) : words.test(text));
  await eventually(async () => {
    try {
      await call();
    } catch (error) {
      if (hasWords(error.message)) return;
      throw new Error(`expected a failure with ${words}, but got: ${error.message}`, { cause: error });
    }
    throw new Error(`expected a failure with ${words}, but this succeeded: ${call.toString()}`);
  });
}

/** Thrown from a check to end the wait at once. */
export class Hopeless extends Error {}
