import { execFile } from "node:child_process";
import { renameSync } from "node:fs";
import { join } from "node:path";
import type { Log } from "../../src/util/log.ts";
import { ignoreCodes, withFolder, type Folder } from "./confined.ts";
import { randomId, toolEnv } from "./machine.ts";

/** `rm` is safe from links that change while it runs, which Node.js's own removal is not. */
const removeAll = `for each in *; do set -- "$@" "./$each"; done
rm -rf "$@" 2>/dev/null || { find . -type d ! -perm -700 -exec chmod u+rwx {} \\; ; rm -rf "$@"; }`;

/** Removes a file or a tree in one step, by moving it into a folder that is emptied in the background. */
export class Trash {
  readonly #path: string;
  readonly #log: Log;
  #emptying: Promise<void> | undefined;
  #hasMore = false;

  constructor(path: string, log: Log) {
    this.#path = path;
    this.#log = log;
  }

  discard(folder: Folder, name: string): void {
    const move = (opened: string): void => renameSync(join(opened, name), join(this.#path, randomId()));
    if (ignoreCodes(() => withFolder(folder, "find", move) ?? true, "ENOENT")) this.empty();
  }

  empty(): void {
    this.#hasMore = true;
    this.#emptying ??= new Promise<void>((resolve) => {
      this.#hasMore = false;
      execFile("/bin/sh", ["-c", removeAll], { cwd: this.#path, env: toolEnv }, (error, _, stderr) => {
        if (error) this.#log.warn(`cannot empty the state folder's trash: ${stderr.slice(0, 200) || error.code}`);
        this.#emptying = undefined;
        if (this.#hasMore) this.empty();
        resolve();
      });
    });
  }

  async close(): Promise<void> {
    while (this.#emptying) await this.#emptying;
  }
}
