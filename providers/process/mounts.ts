import { lstatSync, readlinkSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import type { Container, Pod } from "../../src/kube/types.ts";
import { ignoreCodes, subfolder, withFolder, namesOf, pathOf, type Folder } from "./confined.ts";
import { expand } from "./environment.ts";
import { sourcesOf } from "./volumes.ts";

// With no mount namespace, a mount is a link at its path under the container's root.
// A path is a list of names, relative to the pod's files.

export interface Mount {
  readonly mountPath: string;
  readonly link: string[];
  readonly target: string[];
  /** Whether the pod writes the volume's content itself. */
  readonly isEmptyDir: boolean;
}

export const rootOf = ({ name }: Container): string[] => ["roots", name];

/** Outer ones first. */
export function mountsOf(pod: Pod, container: Container, variables: ReadonlyMap<string, string> = new Map()): Mount[] {
  const depth = ({ mountPath }: { mountPath: string }): number => namesOf(mountPath).length;
  const mounts: Mount[] = [];
  for (const mount of (container.volumeMounts ?? []).toSorted((a, b) => depth(a) - depth(b))) {
    const { name, mountPath, subPath = "", subPathExpr } = mount;
    const within = subPathExpr ? expand(subPathExpr, variables) : subPath;
    if (within.startsWith("/")) throw new Error(`the subPath of ${mountPath} must be relative`);
    const names = namesOf(mountPath);
    mounts.push({
      mountPath,
      link: [...locate(container, mounts, names.slice(0, -1).join("/")).names, ...names.slice(-1)],
      target: ["volumes", name, ...namesOf(within)],
      isEmptyDir: sourcesOf(pod.spec.volumes?.find((volume) => volume.name === name) ?? { name }).length === 0,
    });
  }
  return mounts;
}

/** Where a path of the container really lies, with no link on the way. */
export function locate(container: Container, mounts: Mount[], path: string): { names: string[]; isOwn: boolean } {
  const names = namesOf(path);
  const mount = mounts.findLast(({ mountPath }) => namesOf(mountPath).every((name, index) => name === names[index]));
  if (!mount) return { names: [...rootOf(container), ...names], isOwn: true };
  return { names: [...mount.target, ...names.slice(namesOf(mount.mountPath).length)], isOwn: mount.isEmptyDir };
}

export function linkMounts(files: Folder, mounts: Mount[]): void {
  const inParent = <T>(names: string[], use: (path: string) => T): T =>
    withFolder(subfolder(files, ...names.slice(0, -1)), "make", (folder) => use(join(folder, names.at(-1) ?? "")));
  for (const { mountPath, link, target, isEmptyDir } of mounts) {
    const isFile = isEmptyDir && inParent(target, (path) => lstatSync(path, { throwIfNoEntry: false })?.isFile());
    if (isEmptyDir && !isFile) withFolder(subfolder(files, ...target), "make", () => {});
    const to = pathOf(subfolder(files, ...target));
    inParent(link, (path) => {
      if (ignoreCodes(() => symlinkSync(to, path) ?? true, "EEXIST")) return;
      if (ignoreCodes(() => readlinkSync(path), "EINVAL") !== to)
        throw new Error(`cannot mount at ${mountPath}, where the volume around it has a file of its own`);
    });
  }
}
