import * as fs from "node:fs";
import { open, rename } from "node:fs/promises";
import { join } from "node:path";
import { sha256 } from "../../src/kube/objects.ts";
import { InputError, messageOf } from "../../src/util/errors.ts";
import type { Log } from "../../src/util/log.ts";
import type { Order, PodRef } from "../grpc/sdk/plugin.ts";
import { ignoreCodes, withFolder, type Folder } from "./confined.ts";
import { processes, randomId } from "./machine.ts";
import { Pipes } from "./pipes.ts";
import { isOrder, progress, type Progress } from "./records.ts";
import { Trash } from "./trash.ts";

const format = "twinlet-process 1";
const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW } = fs.constants;

export function podId({ node, uid }: PodRef): string {
  return sha256(JSON.stringify([node, uid])).slice(0, 24);
}

/** The state folder, held by one provider at a time. */
export class State {
  readonly path: string;
  readonly trash: Trash;
  readonly pipes: Pipes;
  readonly #lock: string;

  constructor(path: string, log: Log) {
    try {
      fs.mkdirSync(path, { recursive: true, mode: 0o700 });
      this.path = fs.realpathSync(path);
      this.#claim();
    } catch (error) {
      throw new InputError(`cannot use the state folder ${path}: ${messageOf(error)}`);
    }
    this.trash = new Trash(join(this.path, "trash"), log);
    this.pipes = new Pipes(join(this.path, "tmp"));
    this.#lock = join(this.path, "locks", `${process.pid}-${randomId()}`);
    this.#takeLock();
    for (const name of fs.readdirSync(join(this.path, "tmp"))) this.trash.discard(this.#subfolder("tmp"), name);
    this.trash.empty();
  }

  folderOf(ref: PodRef): Folder {
    return this.#subfolder("pods", podId(ref));
  }

  /** A damaged record stops the provider, because to skip it could run its pod a second time. */
  load(): { order: Order; progress: Progress | undefined }[] {
    return fs.readdirSync(join(this.path, "pods")).flatMap((id) => {
      const folder = join(this.path, "pods", id);
      const read = (name: string): unknown =>
        ignoreCodes(() => JSON.parse(fs.readFileSync(join(folder, name), "utf8")) as unknown, "ENOENT", "ENOTDIR");
      try {
        const [order, stored] = [read("order.json"), read("progress.json")];
        if (order === undefined && stored === undefined) {
          this.trash.discard(this.#subfolder("pods"), id);
          return [];
        }
        if (!isOrder(order) || podId(order.ref) !== id) throw new Error("not this folder's pod");
        return [{ order, progress: stored === undefined ? undefined : progress.parse(stored) }];
      } catch {
        // The parser's message would quote the file, which holds Secrets.
        throw new InputError(`the records in ${folder} cannot be read; end that pod's processes and remove the folder`);
      }
    });
  }

  /** Creates a pod's folder. If the pod runs as another user, that user may traverse the path to it, but not list it. */
  makeFolder(ref: PodRef, forAnotherUser: boolean): void {
    withFolder(this.folderOf(ref), "make", (folder) => {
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

  remove(ref: PodRef): void {
    this.trash.discard(this.#subfolder("pods"), podId(ref));
  }

  async close(): Promise<void> {
    await this.trash.close();
    this.pipes.close();
    ignoreCodes(() => fs.unlinkSync(this.#lock), "ENOENT");
  }

  #subfolder(...names: string[]): Folder {
    return { base: this.path, names };
  }

  /** Checks the folder's owner and format, and sets up a new one. */
  #claim(): void {
    const { uid, mode } = fs.statSync(this.path);
    if (uid !== process.getuid?.()) throw new Error("it belongs to another user");
    const marker = join(this.path, "format");
    const found = ignoreCodes(() => fs.readFileSync(marker, "utf8").trim(), "ENOENT");
    if (found && found !== format)
      throw new Error(`it has the format ${JSON.stringify(found.slice(0, 40))}, and this release reads "${format}"`);
    if (!found) {
      if (fs.readdirSync(this.path).some((name) => !["format", "lost+found"].includes(name) && !name.endsWith(".sock")))
        throw new Error("it holds other files; give an empty or a new folder");
      fs.writeFileSync(marker, `${format}\n`, { mode: 0o600, flush: true });
    }
    if (!found || (mode & 0o777) !== 0o711) fs.chmodSync(this.path, 0o700);
    for (const name of ["locks", "pods", "tmp", "trash"]) withFolder(this.#subfolder(name), "make", () => {});
  }

  /** A provider writes its own lock before it looks for others, so of two that start together at most one goes on. */
  #takeLock(): void {
    const locks = join(this.path, "locks");
    fs.symlinkSync(processes.birthOf(process.pid) ?? "", this.#lock);
    for (const name of fs.readdirSync(locks)) {
      const [path, pid] = [join(locks, name), parseInt(name)];
      if (path === this.#lock) continue;
      const birth = ignoreCodes(() => fs.readlinkSync(path), "ENOENT", "EINVAL");
      const isHeld = birth !== undefined && pid > 0 && processes.birthOf(pid) === birth;
      // A lock is a link to nothing, which some releases of Node.js 24 skip in rmSync.
      ignoreCodes(() => fs.unlinkSync(isHeld ? this.#lock : path), "ENOENT");
      if (isHeld)
        throw new InputError(`the state folder ${this.path} is in use by the provider with process ID ${pid}`);
    }
  }
}
