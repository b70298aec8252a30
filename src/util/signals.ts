import { setMaxListeners } from "node:events";

/** Our own set of listeners for each signal. Node.js searches a list on every add and remove, and a signal may have thousands. */
const listenersOf = new WeakMap<AbortSignal, Set<() => void>>();

/** A controller that also aborts with its parent. Aborting it removes its listener from the parent. */
export function childOf(parent: AbortSignal): AbortController {
  const child = new AbortController();
  setMaxListeners(0, parent, child.signal);
  const release = onAbort(parent, () => child.abort(parent.reason));
  onAbort(child.signal, release);
  return child;
}

/** Runs the listener at once if the signal has aborted already. Returns a function that removes it. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) {
    listener();
    return () => {};
  }
  const listeners = listenersOf.get(signal) ?? listenTo(signal);
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

function listenTo(signal: AbortSignal): Set<() => void> {
  const listeners = new Set<() => void>();
  listenersOf.set(signal, listeners);
  signal.addEventListener("abort", () => {
    for (const listener of listeners) listener();
    listeners.clear();
  });
  return listeners;
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => onAbort(signal, resolve));
}

/** Adds a listener to a set, until the signal aborts. */
export function listen<Listener>(listeners: Set<Listener>, listener: Listener, until: AbortSignal | undefined): void {
  listeners.add(listener);
  if (until) onAbort(until, () => listeners.delete(listener));
}
