import { messageOf } from "../util/errors.ts";
import { queueDepths, reconciles } from "../util/instruments.ts";
import type { Log } from "../util/log.ts";
import { onAbort } from "../util/signals.ts";
import { backoffMs, longestTimerMs } from "../util/time.ts";
import { hasCode } from "./errors.ts";
import { refOf } from "./objects.ts";

export interface QueueOptions<Result> {
  readonly name: string;
  readonly workers: number;
  readonly log: Log;
  readonly signal: AbortSignal;
  /** Reads the current state for a key and acts on it. What it throws is retried with backoff, without end. */
  readonly reconcile: (key: string) => Promise<Result>;
  readonly longestBackoffMs?: number;
}

interface Waiter<Result> {
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/**
 * Runs one reconcile at a time for each `namespace/name` key, and merges requests that pile up meanwhile.
 * Namespaces take turns, so a burst in one does not starve another. Backoff never delays fresh work.
 */
export class WorkQueue<Result = void> {
  readonly #options: QueueOptions<Result>;
  /** Both levels are kept in the order in which they will be served. */
  readonly #waiting = new Map<string, Set<string>>();
  readonly #running = new Set<string>();
  readonly #runAgain = new Set<string>();
  readonly #failures = new Map<string, number>();
  readonly #timers = new Map<string, { timer: NodeJS.Timeout; dueAt: number }>();
  readonly #waiters = new Map<string, Waiter<Result>[]>();
  #depth = 0;
  #scheduled = false;

  constructor(options: QueueOptions<Result>) {
    this.#options = options;
    onAbort(options.signal, () => {
      for (const { timer } of this.#timers.values()) clearTimeout(timer);
      for (const waiter of [...this.#waiters.values()].flat()) waiter.reject(options.signal.reason);
    });
  }

  add(key: string): void {
    if (this.#running.has(key)) return void this.#runAgain.add(key);
    const { namespace } = refOf(key);
    const keys = this.#waiting.get(namespace) ?? new Set<string>();
    if (!keys.has(key)) this.#depth++;
    this.#waiting.set(namespace, keys.add(key));
    this.#schedule();
  }

  /** Any earlier run of the key cancels this, so a reconcile asks again each time for the next run that it needs. */
  addAfter(key: string, delayMs: number): void {
    const dueAt = performance.now() + delayMs;
    const existing = this.#timers.get(key);
    if (this.#options.signal.aborted || (existing && existing.dueAt <= dueAt)) return;
    clearTimeout(existing?.timer);
    const timer = setTimeout(() => this.add(key), Math.min(Math.max(delayMs, 1), longestTimerMs));
    this.#timers.set(key, { timer, dueAt });
  }

  /** The result of a reconcile that starts after this call. */
  flush(key: string): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#options.signal.throwIfAborted();
      const waiters = this.#waiters.get(key) ?? [];
      waiters.push({ resolve, reject });
      this.#waiters.set(key, waiters);
      this.add(key);
    });
  }

  /** Waits for the rest of the network input at hand, which often holds later versions of the same objects. */
  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      while (this.#running.size < this.#options.workers && !this.#options.signal.aborted) {
        const key = this.#next();
        if (key === undefined) break;
        this.#depth--;
        void this.#run(key);
      }
      queueDepths.report({ queue: this.#options.name, depth: this.#depth });
    });
  }

  #next(): string | undefined {
    for (const [namespace, keys] of this.#waiting) {
      const [key] = keys;
      this.#waiting.delete(namespace);
      if (key !== undefined) keys.delete(key);
      if (keys.size > 0) this.#waiting.set(namespace, keys);
      return key;
    }
    return undefined;
  }

  async #run(key: string): Promise<void> {
    const waiters = this.#waiters.get(key) ?? [];
    this.#waiters.delete(key);
    clearTimeout(this.#timers.get(key)?.timer);
    this.#timers.delete(key);
    this.#running.add(key);
    const startedAt = performance.now();
    let failed = false;
    try {
      const result = await this.#options.reconcile(key);
      this.#failures.delete(key);
      for (const waiter of waiters) waiter.resolve(result);
    } catch (error) {
      for (const waiter of waiters) waiter.reject(error);
      failed = true;
      this.#retry(key, error);
    }
    const seconds = (performance.now() - startedAt) / 1000;
    reconciles.report({ queue: this.#options.name, namespace: refOf(key).namespace, seconds, failed });
    this.#running.delete(key);
    if (this.#runAgain.delete(key)) this.add(key);
    if (this.#waiting.size > 0) this.#schedule();
  }

  #retry(key: string, error: unknown): void {
    const { name, log, signal, longestBackoffMs = 30_000 } = this.#options;
    if (signal.aborted) return;
    const failures = (this.#failures.get(key) ?? 0) + 1;
    this.#failures.set(key, failures);
    // A first conflict only means that the cache was a step behind. A lasting failure is logged ever more rarely.
    const noteworthy = Number.isInteger(Math.log2(failures) / 2) && !(hasCode(error, 409) && failures === 1);
    log[noteworthy ? "warn" : "debug"]({ queue: name, key, failures }, `will retry: ${messageOf(error)}`);
    this.addAfter(key, backoffMs(failures, 200, longestBackoffMs));
  }
}
