import { setMaxListeners } from "node:events";

/** A controller that also aborts with its parent. Aborting it releases its hold on the parent. */
export function childOf(parent: AbortSignal): AbortController {
  const child = new AbortController();
  setMaxListeners(0, parent, child.signal);
  const release = onAbort(parent, () => child.abort(parent.reason));
  onAbort(child.signal, release);
  return child;
}

/** Runs the listener at once if the signal has aborted already. Returns a function that removes it. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) listener();
  else signal.addEventListener("abort", listener, { once: true });
  return () => signal.removeEventListener("abort", listener);
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => onAbort(signal, resolve));
}
