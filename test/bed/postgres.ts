import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { isInstalled, run } from "./commands.ts";
import { cacheRoot } from "./go-module.ts";
import { aptGet } from "./packages.ts";
import { BedError, say } from "./report.ts";

const programs = "usr/lib/postgresql";
const unpackedFolder = (): string => join(cacheRoot(), "postgresql");

function versionIn(folder: string): string | undefined {
  const versions = existsSync(join(folder, programs)) ? readdirSync(join(folder, programs)) : [];
  return versions.find((version) => existsSync(join(folder, programs, version, "bin/initdb")));
}

/** The root folder that holds Debian's PostgreSQL, and an environment in which its programs find their libraries. */
export function findPostgres(): { folder: string; version: string; env: NodeJS.ProcessEnv } {
  const folder = versionIn("/") ? "/" : unpackedFolder();
  const version = versionIn(folder);
  if (!version) throw new BedError("PostgreSQL is neither installed nor unpacked");
  const libraries = join(folder, "usr/lib", `${process.arch === "x64" ? "x86_64" : "aarch64"}-linux-gnu`);
  return { folder, version, env: { ...process.env, LD_LIBRARY_PATH: libraries } };
}

/** Unpacks Debian's packages instead of installing them, which would start a server, now and at every boot. */
export async function ensurePostgres(): Promise<void> {
  if (versionIn("/") ?? versionIn(unpackedFolder())) return;
  if (!isInstalled("apt-get")) throw new BedError("the slow tests need Debian's package postgresql");
  say("unpacking Debian's PostgreSQL");
  mkdirSync(cacheRoot(), { recursive: true });
  const cwd = mkdtempSync(join(cacheRoot(), "postgresql-"));
  try {
    await aptGet(["update"]);
    const only = ["--download-only", "--no-install-recommends", `--option=Dir::Cache::archives=${cwd}`];
    await aptGet(["install", ...only, "postgresql"]);
    for (const file of readdirSync(cwd).filter((name) => name.endsWith(".deb")))
      await run(["dpkg-deb", "--extract", file, "root"], { cwd });
    renameSync(join(cwd, "root"), unpackedFolder());
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
