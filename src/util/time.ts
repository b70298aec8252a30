import { onAbort } from "./signals.ts";

/** The longest delay that a Node.js timer can hold; a longer one would fire at once. */
export const longestTimerMs = 2 ** 31 - 1;

/** Doubles with each failure, and is spread over its upper half so that clients do not retry in step. */
export function backoffMs(failures: number, firstMs: number, longestMs: number): number {
  return Math.min(longestMs, firstMs * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
}

/** Ends early, and without an error, when the signal aborts. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      release?.();
      resolve();
    };
    const timer = setTimeout(end, Math.min(ms, longestTimerMs));
    const release = signal && onAbort(signal, end);
  });
}

/** Whole seconds, as an API server stores them. */
export function timestamp(ms: number): string {
  return `${new Date(ms).toISOString().slice(0, 19)}Z`;
}

/** A MicroTime needs exactly six fraction digits. */
export function microTimestamp(ms: number): string {
  return new Date(ms).toISOString().replace("Z", "000Z");
}

/** Runs the task after each interval, until the signal aborts. An interval of 0 means never. */
export async function every(intervalMs: number, signal: AbortSignal, task: () => unknown): Promise<void> {
  if (intervalMs === 0) return;
  for (await pause(intervalMs, signal); !signal.aborted; await pause(intervalMs, signal)) await task();
}

/** Returns a function that has the work done after a delay. One run serves all the calls that come before it. */
export function batched(work: () => void, delayMs: number): () => void {
  let isDue = false;
  return () => {
    if (isDue) return;
    isDue = true;
    setTimeout(() => {
      isDue = false;
      work();
    }, delayMs).unref();
  };
}
