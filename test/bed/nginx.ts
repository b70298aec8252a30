import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { isInstalled, run } from "./commands.ts";
import { cacheRoot } from "./go-module.ts";
import { aptGet } from "./packages.ts";
import { BedError, say } from "./report.ts";

export function nginxPath(): string {
  return isInstalled("nginx") ? "nginx" : join(cacheRoot(), "nginx");
}

/** Unpacks Debian's package instead of installing it, which would start a server on port 80, now and at every boot. */
export async function ensureNginx(): Promise<void> {
  if (isInstalled("nginx") || existsSync(nginxPath())) return;
  if (!isInstalled("apt-get")) throw new BedError("install nginx and try again");
  say("unpacking Debian's nginx");
  mkdirSync(cacheRoot(), { recursive: true });
  const cwd = mkdtempSync(join(cacheRoot(), "nginx-"));
  try {
    if (process.getuid?.() === 0) await aptGet(["update"]);
    await aptGet(["download", "nginx"], cwd);
    await run(["dpkg-deb", "--extract", ...readdirSync(cwd), "."], { cwd });
    renameSync(join(cwd, "usr/sbin/nginx"), nginxPath());
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
