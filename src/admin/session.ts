import { createInterface } from "node:readline/promises";
import { ApiError } from "../kube/errors.ts";
import type { StringMap } from "../kube/types.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { childOf } from "../util/signals.ts";
import { longestTimerMs, pause } from "../util/time.ts";

export interface SessionOptions {
  readonly timeoutMs: number;
  readonly verbose: boolean;
  readonly skipConfirm: boolean;
  /** For every object that is made. */
  readonly labels: StringMap;
  readonly annotations: StringMap;
}

/** What a step returns while it must be tried again. */
export class Pending {
  readonly cause: string | undefined;

  constructor(cause?: string) {
    this.cause = cause;
  }
}

/** One run of a command: its deadline, its waits and what it tells the user. */
export class Session {
  readonly options: SessionOptions;
  /** Aborts at the deadline, so that no request outlasts it either. */
  readonly signal: AbortSignal;
  readonly #life: AbortController;
  #clock: NodeJS.Timeout;
  #awaited: string | undefined;

  constructor(stop: AbortSignal, options: SessionOptions) {
    this.options = options;
    this.#life = childOf(stop);
    this.signal = this.#life.signal;
    this.#clock = this.#startClock();
  }

  say(line: string): void {
    process.stdout.write(`${printable(line)}\n`);
  }

  warn(line: string): void {
    process.stderr.write(`Note: ${printable(line)}\n`);
  }

  /** Repeats a step while it is pending, or fails in a way that may pass. */
  async until<T>(what: string, step: () => Promise<T | Pending>): Promise<T> {
    let tellAt = Date.now() + (this.options.verbose ? 0 : 3000);
    this.#awaited = what;
    for (let delayMs = 25; ; delayMs = Math.min(delayMs * 1.3, 500)) {
      const result = await step().catch((error: unknown) => {
        this.signal.throwIfAborted();
        if (!mayPass(error)) throw error;
        return new Pending(messageOf(error));
      });
      if (!(result instanceof Pending)) {
        this.#awaited = undefined;
        return result;
      }
      this.#awaited = result.cause ? `${what} (${result.cause})` : what;
      if (Date.now() >= tellAt) {
        // Not on standard output, which may be a document.
        process.stderr.write(`Waiting for ${printable(this.#awaited)}\n`);
        tellAt = Date.now() + 15_000;
      }
      await pause(delayMs, this.signal);
      this.signal.throwIfAborted();
    }
  }

  /** The time that the user takes to answer does not count. */
  async confirm(consequence: string): Promise<void> {
    if (this.options.skipConfirm) return;
    if (!process.stdin.isTTY)
      throw new InputError(`${consequence} There is no terminal to ask on; pass --skip-confirm to go ahead`);
    clearTimeout(this.#clock);
    const terminal = createInterface({ input: process.stdin, output: process.stderr, terminal: false });
    const answer = await new Promise<string>((resolve, reject) => {
      terminal.once("close", () => resolve(""));
      terminal.question(`${consequence} Go ahead? [y/N] `, { signal: this.signal }).then(resolve, reject);
    }).finally(() => terminal.close());
    if (!/^y(es)?$/i.test(answer.trim())) throw new Error("not confirmed; nothing was changed");
    this.#clock = this.#startClock();
  }

  #startClock(): NodeJS.Timeout {
    const { timeoutMs } = this.options;
    const giveUp = (): void => {
      const awaited = this.#awaited ?? "an API server to answer";
      this.#life.abort(
        new Error(`gave up after ${timeoutMs / 1000} s waiting for ${awaited}; run the command again to go on`),
      );
    };
    return setTimeout(giveUp, Math.min(timeoutMs, longestTimerMs)).unref();
  }
}

function mayPass(error: unknown): boolean {
  if (error instanceof ApiError) return [409, 429].includes(error.code) || error.code >= 500;
  return /^(E[A-Z_]+|UND_ERR_\w+)$/.test(String((error as { code?: unknown }).code));
}

/** A peer writes some of what is shown, and must not steer the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}+/gu, " ");
}
