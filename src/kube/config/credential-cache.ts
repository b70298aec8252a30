import type { IssuedCredential } from "./material.ts";

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 30_000;
const DISCARD_INTERVAL_MS = 5000;

/** Keeps a plug-in's or an OIDC issuer's credential until it expires, and backs off after a failure. */
export class CredentialCache {
  readonly #issue: () => Promise<IssuedCredential>;
  #issued?: IssuedCredential;
  #failure?: { readonly error: unknown; readonly delayMs: number; readonly retryAt: number };
  #discardedAt = -Infinity;

  constructor(issue: () => Promise<IssuedCredential>) {
    this.#issue = issue;
  }

  /** Calls must not overlap. */
  async get(): Promise<IssuedCredential> {
    if (this.#issued && Date.now() < this.#issued.expiresAt) return this.#issued;
    if (this.#failure && performance.now() < this.#failure.retryAt) throw this.#failure.error;
    try {
      this.#issued = await this.#issue();
      this.#failure = undefined;
      return this.#issued;
    } catch (error) {
      const delayMs = this.#failure ? Math.min(this.#failure.delayMs * 2, LONGEST_RETRY_MS) : FIRST_RETRY_MS;
      this.#failure = { error, delayMs, retryAt: performance.now() + delayMs };
      throw error;
    }
  }

  /** Forgets the credential. Every request in flight reports the same stale token, so quick repeats are ignored. */
  discard(): void {
    if (!this.#issued || performance.now() < this.#discardedAt + DISCARD_INTERVAL_MS) return;
    this.#discardedAt = performance.now();
    this.#issued = undefined;
  }
}
