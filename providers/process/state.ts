import { execFile, execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { open, rename } from "node:fs/promises";
import { join } from "node:path";
import { sha256 } from "../../src/kube/objects.ts";
import { InputError, messageOf } from "../../src/util/errors.ts";
import type { Log } from "../../src/util/log.ts";
import type { Order, PodRef } from "../grpc/sdk/plugin.ts";
import { attempt, inside, type Place } from "./confined.ts";
import { processes } from "./machine.ts";
import { progress, type Progress } from "./records.ts";

const format = "twinlet-process 1";
const { O_RDONLY, O_WRONLY, O_NONBLOCK, O_DIRECTORY, O_NOFOLLOW } = fs.constants;

/** For the tools that we run ourselves. */
export const toolEnv = { PATH: "/usr/bin:/bin:/run/current-system/sw/bin", LC_ALL: "C" };

export const randomId = (): string => randomBytes(8).toString("hex");

export function podId({ node, uid }: PodRef): string {
  return sha256(JSON.stringify([node, uid])).slice(0, 24);
}

/** The state folder, held by one provider at a time. */
export class State {
  readonly path: string;
  readonly #lock: string;
  readonly #log: Log;
  readonly #fifos: string[] = [];
  #sweeping: Promise<void> | undefined;
  #hasTrash = false;

  constructor(path: string, log: Log) {
    this.#log = log;
    try {
      fs.mkdirSync(path, { recursive: true, mode: 0o700 });
      this.path = fs.realpathSync(path);
      this.#claim();
    } catch (error) {
      throw new InputError(`cannot use the state folder ${path}: ${messageOf(error)}`);
    }
    this.#lock = join(this.path, "locks", `${process.pid}-${randomId()}`);
    this.#takeLock();
    for (const name of fs.readdirSync(join(this.path, "tmp"))) this.discard(this.#place("tmp"), name);
    this.#sweep();
  }

  folderOf(ref: PodRef): Place {
    return this.#place("pods", podId(ref));
  }

  /** A damaged record stops the provider, because to skip it could run its pod a second time. */
  load(): { order: Order; progress: Progress | undefined }[] {
    return fs.readdirSync(join(this.path, "pods")).flatMap((id) => {
      const folder = join(this.path, "pods", id);
      const read = (name: string): unknown =>
        attempt(() => JSON.parse(fs.readFileSync(join(folder, name), "utf8")) as unknown, "ENOENT", "ENOTDIR");
      try {
        const [order, stored] = [read("order.json") as Order | undefined, read("progress.json")];
        if (order === undefined && stored === undefined) return (this.discard(this.#place("pods"), id), []);
        if (!order?.pod.spec.containers.length || podId(order.ref) !== id) throw new Error("not this folder's pod");
        return [{ order, progress: stored === undefined ? undefined : progress.parse(stored) }];
      } catch {
        // The parser's message would quote the file, which holds Secrets.
        throw new InputError(`the records in ${folder} cannot be read; end that pod's processes and remove the folder`);
      }
    });
  }

  /** Another user has to pass through to its files, and can still list nothing. */
  makeFolder(ref: PodRef, forAnotherUser: boolean): void {
    inside(this.folderOf(ref), "make", (folder) => {
      if (forAnotherUser) for (const path of [this.path, join(this.path, "pods"), folder]) fs.chmodSync(path, 0o711);
    });
  }

  /** Replaces a record whole, and resolves once it would outlast a power cut. */
  async write(ref: PodRef, name: "order.json" | "progress.json", text: string): Promise<void> {
    const [draft, pods] = [join(this.path, "tmp", randomId()), join(this.path, "pods")];
    const file = await open(draft, "wx", 0o600);
    try {
      await file.writeFile(text).then(() => file.sync());
      const folder = await open(join(pods, podId(ref)), O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
      try {
        await rename(draft, join(pods, podId(ref), name));
        await folder.sync();
      } finally {
        await folder.close();
      }
    } catch (error) {
      fs.rmSync(draft, { force: true });
      throw error;
    } finally {
      await file.close();
    }
  }

  /** Takes a file or a tree away in one step, and deletes it later. */
  discard(place: Place, name: string): void {
    const move = (folder: string): void => fs.renameSync(join(folder, name), join(this.path, "trash", randomId()));
    if (attempt(() => inside(place, "find", move) ?? true, "ENOENT")) this.#sweep();
  }

  remove(ref: PodRef): void {
    this.discard(this.#place("pods"), podId(ref));
  }

  /** A real pipe. Node.js makes only socket pairs, on which `> /dev/stdout` fails. */
  pipe(): { read: number; write: number } {
    if (this.#fifos.length === 0) {
      const paths = Array.from({ length: 32 }, () => join(this.path, "tmp", randomId()));
      execFileSync("mkfifo", ["-m", "600", ...paths], { env: toolEnv });
      this.#fifos.push(...paths);
    }
    const path = this.#fifos.pop() ?? "";
    // Either end would wait for the other to be opened.
    const opener = fs.openSync(path, O_RDONLY | O_NONBLOCK | O_NOFOLLOW);
    try {
      const write = fs.openSync(path, O_WRONLY);
      return { write, read: fs.openSync(path, O_RDONLY) };
    } finally {
      fs.closeSync(opener);
      fs.unlinkSync(path);
    }
  }

  async close(): Promise<void> {
    while (this.#sweeping) await this.#sweeping;
    for (const path of [...this.#fifos.splice(0), this.#lock]) attempt(() => fs.unlinkSync(path), "ENOENT");
  }

  #place(...names: string[]): Place {
    return { base: this.path, names };
  }

  #claim(): void {
    const { uid, mode } = fs.statSync(this.path);
    if (uid !== process.getuid?.()) throw new Error("it belongs to another user");
    const marker = join(this.path, "format");
    const found = attempt(() => fs.readFileSync(marker, "utf8").trim(), "ENOENT");
    if (found && found !== format)
      throw new Error(`it has the format ${JSON.stringify(found.slice(0, 40))}, and this release reads "${format}"`);
    if (!found) {
      if (fs.readdirSync(this.path).some((name) => !["format", "lost+found"].includes(name) && !name.endsWith(".sock")))
        throw new Error("it holds other files; give an empty or a new folder");
      fs.writeFileSync(marker, `${format}\n`, { mode: 0o600, flush: true });
    }
    if (!found || (mode & 0o777) !== 0o711) fs.chmodSync(this.path, 0o700);
    for (const name of ["locks", "pods", "tmp", "trash"]) inside(this.#place(name), "make", () => {});
  }

  /** Each writes its own lock before it looks for others, so of two that start together at most one goes on. */
  #takeLock(): void {
    const locks = join(this.path, "locks");
    fs.symlinkSync(processes.birthOf(process.pid) ?? "", this.#lock);
    for (const name of fs.readdirSync(locks)) {
      const [path, pid] = [join(locks, name), parseInt(name)];
      if (path === this.#lock) continue;
      const birth = attempt(() => fs.readlinkSync(path), "ENOENT", "EINVAL");
      const isHeld = birth !== undefined && pid > 0 && processes.birthOf(pid) === birth;
      // A lock is a link to nothing, which some releases of Node.js 24 skip in rmSync.
      attempt(() => fs.unlinkSync(isHeld ? this.#lock : path), "ENOENT");
      if (isHeld)
        throw new InputError(`the state folder ${this.path} is in use by the provider with process ID ${pid}`);
    }
  }

  /** `rm` is safe from links that change under it, which Node.js's own removal is not. */
  #sweep(): void {
    this.#hasTrash = true;
    const script = `for each in *; do set -- "$@" "./$each"; done
      rm -rf "$@" 2>/dev/null || { find . -type d ! -perm -700 -exec chmod u+rwx {} \\; ; rm -rf "$@"; }`;
    this.#sweeping ??= new Promise<void>((resolve) => {
      this.#hasTrash = false;
      execFile("/bin/sh", ["-c", script], { cwd: join(this.path, "trash"), env: toolEnv }, (error, _, stderr) => {
        if (error) this.#log.warn(`cannot empty the state folder's trash: ${stderr.slice(0, 200) || error.code}`);
        this.#sweeping = undefined;
        if (this.#hasTrash) this.#sweep();
        resolve();
      });
    });
  }
}
