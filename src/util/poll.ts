import { pause } from "./time.ts";

export interface PollOptions {
  /** When it aborts, the poll throws its reason. */
  readonly signal: AbortSignal;
  /** The pause after each attempt, or a function that gives it for the number of attempts so far. */
  readonly delayMs: number | ((attempts: number) => number);
}

type Attempt<T> = () => Promise<T | undefined | false> | T | undefined | false;

/**
 * Calls `attempt` until it returns something other than `undefined` or `false`, and returns that. What it throws ends
 * the poll. With `timeoutMs`, returns `undefined` after the first unsuccessful attempt that ends later than that.
 */
export function poll<T>(attempt: Attempt<T>, options: PollOptions & { timeoutMs: number }): Promise<T | undefined>;
export function poll<T>(attempt: Attempt<T>, options: PollOptions): Promise<T>;
export async function poll<T>(
  attempt: Attempt<T>,
  { signal, delayMs, timeoutMs = Infinity }: PollOptions & { timeoutMs?: number },
): Promise<T | undefined> {
  const deadline = Date.now() + timeoutMs;
  for (let attempts = 1; ; attempts++) {
    signal.throwIfAborted();
    const result = await attempt();
    if (result !== undefined && result !== false) return result;
    if (Date.now() > deadline) return undefined;
    await pause(typeof delayMs === "number" ? delayMs : delayMs(attempts), signal);
  }
}
