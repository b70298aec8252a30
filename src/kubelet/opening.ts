import { childOf } from "../util/signals.ts";

/** For the caller to open its streams, and for the back end to open its own. */
export const openWithinMs = 30_000;

/** The signal that `open` gets lasts as long as the given one, unless the wait is too long. */
export async function openInTime<T>(signal: AbortSignal, open: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const life = childOf(signal);
  const timer = setTimeout(() => life.abort(new Error(`no answer within ${openWithinMs / 1000} s`)), openWithinMs);
  try {
    return await open(life.signal);
  } finally {
    clearTimeout(timer);
  }
}
