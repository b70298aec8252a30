import { AsyncLocalStorage } from "node:async_hooks";
import { setTimeout as sleep } from "node:timers/promises";

export interface WaitOptions {
  timeoutMs?: number;
}

/** Thrown from a check to end the wait at once. */
export class Hopeless extends Error {}

/** Retries until `check` returns true or passes its assertions, and gives its result. */
export function eventually<T>(check: () => T | Promise<T>, options?: WaitOptions): Promise<T> {
  return eventuallySucceeds(() => prove(check), options);
}

/** Retries until `find` gives something other than undefined, null or false, and gives that. */
export function eventuallyFinds<T>(find: () => T | Promise<T>, options?: WaitOptions): Promise<NonNullable<T>> {
  return eventuallySucceeds(async () => {
    const found = await find();
    if (found === undefined || found === null || found === false) throw new Error(`nothing found by ${String(find)}`);
    return found;
  }, options);
}

/** Retries until `call` does not throw, and gives its result. On timeout, throws its last error. For requests. */
export async function eventuallySucceeds<T>(
  call: () => Promise<T>,
  { timeoutMs = 60_000 }: WaitOptions = {},
): Promise<T> {
  const deadline = Date.now() + timeoutMs;
  for (let pauseMs = 50; ; pauseMs = Math.min(pauseMs * 1.5, 500)) {
    try {
      return await call();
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
  await eventuallySucceeds(async () => {
    try {
      await call();
    } catch (error) {
      if (hasWords(error.message)) return;
      throw new Error(`expected a failure with ${words}, but got: ${error.message}`, { cause: error });
    }
    throw new Error(`expected a failure with ${words}, but this succeeded: ${call.toString()}`);
  });
}

// Vitest's own count of assertions is shared by concurrent tests, so each run of a check keeps its own.
const runningCheck = new AsyncLocalStorage<{ hasAsserted: boolean }>();

/** Called for every `expect` matcher, by setup.ts. */
export function noteAssertion(): void {
  const run = runningCheck.getStore();
  if (run) run.hasAsserted = true;
}

/**
 * Runs `check` once and gives its result. Throws unless it returns true, or makes an assertion and does not return
 * false. `describe` names the check in that error.
 */
export async function prove<T>(check: () => T | Promise<T>, describe = () => check.toString()): Promise<T> {
  const run = { hasAsserted: false };
  const result = await runningCheck.run(run, check);
  if (result === true || (run.hasAsserted && result !== false)) return result;
  // More waiting would not turn an object or a string into true.
  if (result) throw new Hopeless(`a check must return true or assert, but this returned a value: ${describe()}`);
  throw new Error(`still ${String(result)}: ${describe()}`);
}
