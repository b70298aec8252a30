import type { Caller } from "../api/relay.ts";

/** A twin can call before its kubelet has reported its address, so an unknown caller waits this long. */
export const recognizeWithinMs = { connection: 10_000, query: 4000 };
const mostWaiting = { all: 4096, each: 256 };

/** Tells twins from the provider's other pods, by their addresses. */
export class Callers {
  #known = new Map<string, Caller>();
  readonly #waiting = new Map<string, Set<(caller: Caller | undefined) => void>>();
  #waitingCount = 0;

  set(callers: readonly Caller[]): void {
    this.#known = new Map(callers.map((caller) => [caller.address, caller]));
    for (const [address, waiters] of this.#waiting) {
      const caller = this.#known.get(address);
      if (caller) for (const wake of waiters) wake(caller);
    }
  }

  get(address: string): Caller | undefined {
    return this.#known.get(address);
  }

  /** Undefined if no table names the address in time. */
  async recognize(address: string, withinMs: number): Promise<Caller | undefined> {
    const known = this.get(address);
    const waiters = this.#waiting.get(address) ?? new Set();
    if (known || withinMs === 0 || waiters.size >= mostWaiting.each || this.#waitingCount >= mostWaiting.all)
      return known;
    return new Promise((resolve) => {
      const wake = (caller: Caller | undefined): void => {
        clearTimeout(timer);
        this.#waitingCount--;
        if (waiters.delete(wake) && waiters.size === 0) this.#waiting.delete(address);
        resolve(caller);
      };
      const timer = setTimeout(() => wake(undefined), withinMs);
      this.#waitingCount++;
      this.#waiting.set(address, waiters.add(wake));
    });
  }
}
