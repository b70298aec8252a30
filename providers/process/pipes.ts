import { execFileSync } from "node:child_process";
import { closeSync, constants, openSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { ignoreCodes } from "./confined.ts";
import { randomId, toolEnv } from "./machine.ts";

const { O_RDONLY, O_WRONLY, O_NONBLOCK, O_NOFOLLOW } = constants;

/** Opens real pipes from a stock of FIFOs. Node.js creates only socket pairs, on which `> /dev/stdout` fails. */
export class Pipes {
  readonly #path: string;
  readonly #fifos: string[] = [];

  constructor(path: string) {
    this.#path = path;
  }

  open(): { read: number; write: number } {
    if (this.#fifos.length === 0) {
      const paths = Array.from({ length: 32 }, () => join(this.#path, randomId()));
      execFileSync("mkfifo", ["-m", "600", ...paths], { env: toolEnv });
      this.#fifos.push(...paths);
    }
    const path = this.#fifos.pop() ?? "";
    // Opening either end blocks until the other is open, so a reader that does not block goes first.
    const opener = openSync(path, O_RDONLY | O_NONBLOCK | O_NOFOLLOW);
    try {
      const write = openSync(path, O_WRONLY);
      return { write, read: openSync(path, O_RDONLY) };
    } finally {
      closeSync(opener);
      unlinkSync(path);
    }
  }

  close(): void {
    for (const path of this.#fifos.splice(0)) ignoreCodes(() => unlinkSync(path), "ENOENT");
  }
}
