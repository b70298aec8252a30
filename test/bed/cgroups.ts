import { mkdirSync, readdirSync, readFileSync, rmdirSync } from "node:fs";
import { join } from "node:path";

export function writableHierarchies(): string[] {
  const mounts = readFileSync("/proc/mounts", "utf8");
  return [...mounts.matchAll(/^\S+ (\S+) cgroup2? rw/gm)].flatMap(([, mountPoint]) => mountPoint ?? []);
}

export function createCgroup(name: string): void {
  for (const hierarchy of writableHierarchies()) mkdirSync(join(hierarchy, name), { recursive: true });
}

export function cgroupProcesses(name: string): number[] {
  const pids = cgroupFolders(name).flatMap((folder) =>
    unlessGone(() => readFileSync(join(folder, "cgroup.procs"), "utf8").split("\n"), []),
  );
  return [...new Set(pids.map(Number))].filter((pid) => pid > 0);
}

/** Fails while the kernel is still ending a process in it. */
export function tryRemoveCgroup(name: string): boolean {
  try {
    for (const folder of cgroupFolders(name)) rmdirSync(folder);
    return true;
  } catch {
    return false;
  }
}

function cgroupFolders(name: string): string[] {
  return writableHierarchies().flatMap((hierarchy) => deepestFirst(join(hierarchy, name)));
}

function deepestFirst(folder: string): string[] {
  return unlessGone(() => {
    const children = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isDirectory());
    return [...children.flatMap(({ name }) => deepestFirst(join(folder, name))), folder];
  }, []);
}

function unlessGone<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch (error) {
    if (["ENOENT", "ENODEV"].includes((error as NodeJS.ErrnoException).code ?? "")) return fallback;
    throw error;
  }
}
