import { pause } from "./time.ts";

/** A token bucket. Callers go on in the order in which they asked. */
export class RateLimit {
  readonly #perMs: number;
  readonly #burst: number;
  #tokens: number;
  #filledAt = performance.now();

  constructor(perSecond: number, burst: number) {
    this.#perMs = perSecond / 1000;
    this.#tokens = this.#burst = Math.max(1, burst);
  }

  async take(signal: AbortSignal): Promise<void> {
    const now = performance.now();
    this.#tokens = Math.min(this.#burst, this.#tokens + (now - this.#filledAt) * this.#perMs) - 1;
    this.#filledAt = now;
    if (this.#tokens < 0) await pause(-this.#tokens / this.#perMs, signal);
  }
}
