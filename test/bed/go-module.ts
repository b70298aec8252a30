import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** A folder under go/, whose go.mod pins the versions of some binaries. */
export interface GoModule {
  readonly folder: string;
  readonly goVersion: string;
  readonly buildFlags: readonly string[];
  /** Changes with the versions, the flags and any source of its own, so a stale binary is never used. */
  readonly cacheFolder: string;
}

export function readGoModule(name: string): GoModule {
  const folder = fileURLToPath(new URL(`go/${name}`, import.meta.url));
  const goMod = readFileSync(join(folder, "go.mod"), "utf8");
  const buildFlags = [
    "-trimpath",
    "-gcflags=all=-dwarf=false",
    "-ldflags",
    ["-s -w", ...versionStamp(goMod)].join(" "),
  ];
  const key = createHash("sha256").update(JSON.stringify([goMod, buildFlags, process.platform, process.arch]));
  const ownSource = join(folder, "main.go");
  if (existsSync(ownSource)) key.update(readFileSync(ownSource));
  return {
    folder,
    goVersion: /^go (\S+)/m.exec(goMod)?.[1] ?? "1.21",
    buildFlags,
    cacheFolder: join(cacheRoot(), `${name}-${key.digest("hex").slice(0, 12)}`),
  };
}

// Unstamped binaries report v0.0.0, which clients and the kubelet reject.
function versionStamp(goMod: string): string[] {
  const [, gitVersion, gitMajor, gitMinor] = /k8s\.io\/kubernetes (v(\d+)\.(\d+)\S*)/.exec(goMod) ?? [];
  if (!gitVersion) return [];
  return Object.entries({ gitVersion, gitMajor, gitMinor }).map(
    ([variable, value]) => `-X k8s.io/component-base/version.${variable}=${value}`,
  );
}

export function cacheRoot(): string {
  return join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "twinlet-bed");
}
