import { spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import type { Bed } from "../bed/bed.ts";
import { attempt, type RunOptions } from "../bed/commands.ts";
import { productFile } from "./product.ts";

const bundle = () => productFile("dist/twinlet.js");

// Linux shares the cores out by session, and each of a bed's servers has its own. Left in the test runner's session,
// all twinlet processes together would get one share, and miss their deadlines.
const detached = process.env.VITEST !== undefined;

/** Runs the built executable to its end, giving `{ code, stdout, stderr }`. */
export function twinlet(args: string[], options?: RunOptions) {
  return attempt([process.execPath, bundle(), ...args], { detached, ...options });
}

/** The same inside a bed, where the addresses that its clusters publish can be reached. */
export function twinletInside(bed: Bed, args: string[], options?: RunOptions) {
  return attempt(bed.inside([process.execPath, bundle(), ...args]), { detached, ...options });
}

/** The built executable as a long-running process inside a bed. Its output is kept across restarts. */
export class TwinletProcess {
  readonly lines: string[] = [];
  #child?: ChildProcess;
  #closed: Promise<unknown> = Promise.resolve();

  spawn(bed: Bed, args: string[], env = {}) {
    if (this.isRunning) throw new Error("twinlet is already running");
    const [program, ...rest] = bed.inside([process.execPath, bundle(), ...args]);
    const child = spawn(program, rest, {
      env: { ...process.env, ...env },
      stdio: ["ignore", "pipe", "pipe"],
      // Ctrl-C does not reach another session, and only an isolated bed ends all that runs in it.
      detached: detached && bed.isolated,
    });
    for (const stream of [child.stdout, child.stderr])
      createInterface(stream).on("line", (line) => this.lines.push(line));
    const killChild = () => child.kill("SIGKILL");
    process.once("exit", killChild);
    this.#closed = once(child, "close").finally(() => process.off("exit", killChild));
    this.#child = child;
  }

  get pid() {
    return this.#child?.pid;
  }

  get isRunning() {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  /** Returns the exit code, or null if the signal itself ended it. */
  async end(signal: NodeJS.Signals) {
    this.#child?.kill(signal);
    await this.#closed;
    return this.#child?.exitCode;
  }
}
