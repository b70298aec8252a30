import { isDeepStrictEqual } from "node:util";
import { listen } from "./signals.ts";

/** A value that changes while the program runs. Setting an equal value calls no listener. */
export class Live<T> {
  #value: T;
  readonly #listeners = new Set<(value: T) => void>();

  constructor(value: T) {
    this.#value = value;
  }

  get value(): T {
    return this.#value;
  }

  set(value: T): void {
    if (isDeepStrictEqual(value, this.#value)) return;
    this.#value = value;
    // An earlier listener may have set a newer value.
    for (const listener of this.#listeners) listener(this.#value);
  }

  /** Calls the listener now, and after each change until the signal aborts. */
  follow(listener: (value: T) => void, signal?: AbortSignal): void {
    listen(this.#listeners, listener, signal);
    listener(this.#value);
  }
}

/** A value that is computed anew whenever one of its inputs changes. */
export function derive<T>(
  inputs: readonly Pick<Live<unknown>, "follow">[],
  compute: () => T,
  signal: AbortSignal,
): Live<T> {
  const derived = new Live(compute());
  for (const input of inputs) input.follow(() => derived.set(compute()), signal);
  return derived;
}
