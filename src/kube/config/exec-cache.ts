import { runPlugin, type IssuedCredential, type PluginCall } from "./exec-plugin.ts";

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 30_000;
const DISCARD_INTERVAL_MS = 5000;

/** Keeps one plug-in's answer until it expires, and spaces out its runs. Calls to `get` must not overlap. */
export class ExecCache {
  readonly call: PluginCall;
  #issued?: IssuedCredential;
  #failure?: { readonly error: unknown; readonly delayMs: number; readonly retryAt: number };
  #discardedAt = -Infinity;

  constructor(call: PluginCall) {
    this.call = call;
  }

  async get(): Promise<IssuedCredential> {
    if (this.#issued && Date.now() < this.#issued.expiresAt) return this.#issued;
    if (this.#failure && performance.now() < this.#failure.retryAt) throw this.#failure.error;
    try {
      this.#issued = await runPlugin(this.call);
      this.#failure = undefined;
      return this.#issued;
    } catch (error) {
      const delayMs = this.#failure ? Math.min(this.#failure.delayMs * 2, LONGEST_RETRY_MS) : FIRST_RETRY_MS;
      this.#failure = { error, delayMs, retryAt: performance.now() + delayMs };
      throw error;
    }
  }

  /** Forgets the answer. Every request in flight reports the same stale token, so quick repeats are ignored. */
  discard(): void {
    if (!this.#issued || performance.now() < this.#discardedAt + DISCARD_INTERVAL_MS) return;
    this.#discardedAt = performance.now();
    this.#issued = undefined;
  }
}
