import { createInterface } from "node:readline/promises";
import { ApiError } from "../kube/errors.ts";
import type { StringMap } from "../kube/types.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { poll } from "../util/poll.ts";
import { childOf } from "../util/signals.ts";
import { longestTimerMs } from "../util/time.ts";
import { printable } from "./output.ts";

export interface CommandOptions {
  readonly timeoutMs: number;
  readonly verbose?: boolean;
  readonly skipConfirm?: boolean;
  /** Added to every object that the command creates. */
  readonly labels?: StringMap;
  readonly annotations?: StringMap;
}

/** What a step returns while it must be tried again. */
export class Pending {
  readonly cause: string | undefined;

  constructor(cause?: string) {
    this.cause = cause;
  }
}

/** One run of a command: its deadline, its waits and its confirmations. */
export class CommandContext {
  readonly options: CommandOptions;
  /** Aborts at the deadline, so that no request outlasts it either. */
  readonly signal: AbortSignal;
  readonly #abort: AbortController;
  #deadline: NodeJS.Timeout;
  #awaited: string | undefined;

  constructor(stop: AbortSignal, options: CommandOptions) {
    this.options = options;
    this.#abort = childOf(stop);
    this.signal = this.#abort.signal;
    this.#deadline = this.#startDeadline();
  }

  /** Repeats a step while it is pending, or fails with a transient error. */
  async waitFor<T>(what: string, step: () => Promise<T | Pending>): Promise<T> {
    let reportAt = Date.now() + (this.options.verbose ? 0 : 3000);
    this.#awaited = what;
    const attempt = async (): Promise<{ result: T } | undefined> => {
      const result = await step().catch((error: unknown) => {
        this.signal.throwIfAborted();
        if (!isTransient(error)) throw error;
        return new Pending(messageOf(error));
      });
      if (!(result instanceof Pending)) return { result };
      this.#awaited = result.cause ? `${what} (${result.cause})` : what;
      if (Date.now() < reportAt) return undefined;
      // Not on standard output, which may be a document.
      process.stderr.write(`Waiting for ${printable(this.#awaited)}\n`);
      reportAt = Date.now() + 15_000;
    };
    const delayMs = (attempts: number): number => Math.min(25 * 1.3 ** (attempts - 1), 500);
    const { result } = await poll(attempt, { signal: this.signal, delayMs });
    this.#awaited = undefined;
    return result;
  }

  /** Asks the user, and throws unless the answer is yes. The deadline starts anew afterwards. */
  async confirm(consequence: string): Promise<void> {
    if (this.options.skipConfirm) return;
    if (!process.stdin.isTTY)
      throw new InputError(`${consequence} There is no terminal to ask on; pass --skip-confirm to go ahead`);
    clearTimeout(this.#deadline);
    const terminal = createInterface({ input: process.stdin, output: process.stderr, terminal: false });
    const answer = await new Promise<string>((resolve, reject) => {
      terminal.once("close", () => resolve(""));
      terminal.question(`${consequence} Go ahead? [y/N] `, { signal: this.signal }).then(resolve, reject);
    }).finally(() => terminal.close());
    if (!/^y(es)?$/i.test(answer.trim())) throw new Error("not confirmed; nothing was changed");
    this.#deadline = this.#startDeadline();
  }

  #startDeadline(): NodeJS.Timeout {
    const { timeoutMs } = this.options;
    const giveUp = (): void => {
      const awaited = this.#awaited ?? "an API server to answer";
      this.#abort.abort(
        new Error(`gave up after ${timeoutMs / 1000} s waiting for ${awaited}; run the command again to go on`),
      );
    };
    return setTimeout(giveUp, Math.min(timeoutMs, longestTimerMs)).unref();
  }
}

function isTransient(error: unknown): boolean {
  if (error instanceof ApiError) return [409, 429].includes(error.code) || error.code >= 500;
  return /^(E[A-Z_]+|UND_ERR_\w+)$/.test(String((error as { code?: unknown }).code));
}
