import { messageOf } from "../../util/errors.ts";

export interface Finding {
  /** "FAIL" is for what keeps pods from running, "warn" for what costs a feature, "?" for what cannot be told. */
  readonly verdict: "ok" | "warn" | "FAIL" | "?";
  readonly text: string;
}

export const ok = (text: string): Finding => ({ verdict: "ok", text });
export const warn = (text: string): Finding => ({ verdict: "warn", text });
export const fail = (text: string): Finding => ({ verdict: "FAIL", text });
export const unknown = (text: string): Finding => ({ verdict: "?", text });

export interface Check {
  readonly subject: string;
  readonly run: () => Finding | Promise<Finding>;
  /** What it means if the check throws or takes too long. By default, that nothing can be told. */
  readonly onError?: (error: unknown) => Finding;
}

/** Runs checks, each within a time limit, and prints a line for each. */
export class Report {
  readonly verdicts: Finding["verdict"][] = [];
  readonly #print: (line: string) => void;
  readonly #timeoutMs: number;
  readonly #signal: AbortSignal;

  constructor(print: (line: string) => void, timeoutMs: number, signal: AbortSignal) {
    this.#print = print;
    this.#timeoutMs = timeoutMs;
    this.#signal = signal;
  }

  /** Runs them together and prints them in order. Says whether none has failed. */
  async run(...checks: Check[]): Promise<boolean> {
    let passed = true;
    for (const [subject, pending] of checks.map((check) => [check.subject, this.#findingOf(check)] as const)) {
      const { verdict, text } = await pending;
      this.#signal.throwIfAborted();
      this.verdicts.push(verdict);
      passed &&= verdict !== "FAIL";
      // The text quotes other clusters, which must not drive the terminal.
      this.#print(`${verdict.padEnd(4)}  ${subject}: ${text}`.replace(/\s*\p{Cc}+\s*/gu, " "));
    }
    return passed;
  }

  async #findingOf({ run, onError }: Check): Promise<Finding> {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer within ${this.#timeoutMs / 1000}s`)), this.#timeoutMs);
    });
    try {
      return await Promise.race([run(), late]);
    } catch (error) {
      return onError?.(error) ?? unknown(`could not be checked: ${messageOf(error)}`);
    } finally {
      clearTimeout(timer);
    }
  }

  /** The last line. Throws it if a check has failed. */
  conclusion(): string {
    const count = (verdict: string): number => this.verdicts.filter((each) => each === verdict).length;
    const tally = `${count("FAIL")} failed, ${count("warn")} with a warning, ${count("?")} unknown, ${count("ok")} ok`;
    if (count("FAIL") > 0) throw new Error(`${tally}; fix the lines marked FAIL and run this again`);
    return `Nothing required was found broken: ${tally}.`;
  }
}

/** Keeps a line short however many there are. */
export function some(items: readonly string[], most = 3, separator = ", "): string {
  return items.slice(0, most).join(separator) + (items.length > most ? ` and ${items.length - most} more` : "");
}
