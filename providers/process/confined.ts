import {
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  fstatSync,
  mkdirSync,
  openSync,
  readSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { codeOf, hasProc } from "./machine.ts";

// A pod can put links anywhere in its folder, so nothing there is reached by a path that could follow one.

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK } = constants;

export interface User {
  readonly uid: number;
  readonly gid: number;
}

/** A folder, as the names that lead to it from one that is trusted. */
export interface Folder {
  readonly base: string;
  readonly names: readonly string[];
  /** The owner of what is created there, if that is not the provider's user. */
  readonly owner?: User | undefined;
}

export function subfolder(folder: Folder, ...names: readonly string[]): Folder {
  return { ...folder, names: [...folder.names, ...names] };
}

export function pathOf({ base, names }: Folder): string {
  return join(base, ...names);
}

export function escapesFolder(path: string): boolean {
  return path.split("/").includes("..") || path.includes("\0");
}

export function namesOf(path: string): string[] {
  if (escapesFolder(path)) throw new Error(`the path ${JSON.stringify(path)} must not contain ".."`);
  return path.split("/").filter((name) => name !== "" && name !== ".");
}

/**
 * Calls `use` with a path to the folder, good until it returns. On Linux that path goes by an open descriptor, so
 * not even a link that is swapped in meanwhile is followed.
 */
export function withFolder<T>(folder: Folder, mode: "make" | "find", use: (opened: string) => T): T {
  let [path, held]: [string, number | undefined] = [folder.base, undefined];
  try {
    for (const name of folder.names) {
      if (name.includes("/") || name === "..") throw new Error(`${JSON.stringify(name)} is not a file's name`);
      const next = join(path, name);
      const isNew = mode === "make" && ignoreCodes(() => mkdirSync(next, 0o700) ?? true, "EEXIST");
      const opened = ignoreCodes(() => openSync(next, O_RDONLY | O_DIRECTORY | O_NOFOLLOW), "ELOOP", "ENOTDIR");
      if (opened === undefined) throw new Error(`${JSON.stringify(name)} is a link or a file, and must be a folder`);
      if (held !== undefined) closeSync(held);
      held = opened;
      if (isNew && folder.owner) fchownSync(held, folder.owner.uid, folder.owner.gid);
      path = hasProc ? `/proc/self/fd/${held}` : next;
    }
    return use(path);
  } finally {
    if (held !== undefined) closeSync(held);
  }
}

/** Runs the action, and returns undefined if it fails with one of these error codes. */
export function ignoreCodes<T>(action: () => T, ...codes: string[]): T | undefined {
  try {
    return action();
  } catch (error) {
    if (codes.includes(codeOf(error))) return undefined;
    throw error;
  }
}

export function createFile(folder: Folder, name: string, content: Uint8Array | string, mode: number): void {
  const file = withFolder(folder, "make", (opened) => openSync(join(opened, name), O_WRONLY | O_CREAT | O_EXCL, 0o600));
  try {
    writeFileSync(file, content);
    if (folder.owner) fchownSync(file, folder.owner.uid, folder.owner.gid);
    fchmodSync(file, mode);
  } finally {
    closeSync(file);
  }
}

/** A descriptor, unless the file is missing or is not a plain one. */
export function openPlain(folder: Folder, name: string, flags: number = O_RDONLY): number | undefined {
  const open = (opened: string): number => openSync(join(opened, name), flags | O_NOFOLLOW | O_NONBLOCK, 0o600);
  const file = ignoreCodes(() => withFolder(folder, "find", open), "ENOENT", "ELOOP", "ENXIO", "EISDIR");
  if (file === undefined) return undefined;
  const stats = fstatSync(file);
  if (stats.isFile() && stats.nlink <= 1) return file;
  closeSync(file);
  return undefined;
}

/** The last bytes of a plain file, and when it was written. */
export function readEnd(folder: Folder, name: string, most: number): { text: string; at: number } | undefined {
  const file = openPlain(folder, name);
  if (file === undefined) return undefined;
  try {
    const { size, mtimeMs } = fstatSync(file);
    const bytes = Buffer.alloc(Math.min(size, most));
    const length = readSync(file, bytes, 0, bytes.length, size - bytes.length);
    return { text: bytes.toString("utf8", 0, length), at: Math.floor(mtimeMs) };
  } finally {
    closeSync(file);
  }
}
