import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { run, succeeds } from "./commands.ts";
import { cacheRoot } from "./go-module.ts";
import { say } from "./report.ts";

/** The commits from which today's code must upgrade. Add a row for each release. */
export const releases = ["e4ddefecd7462806de9015e1b21cb7820c62ee90"];

const checkout = fileURLToPath(new URL("../..", import.meta.url));

/** False in a shallow clone, or in a copy without history. */
export function hasCommit(commit: string): boolean {
  return succeeds(["git", "-C", checkout, "cat-file", "-e", `${commit}^{commit}`]);
}

/** Holds the release's files and its `dist`, once `ensureReleases` has run. */
export function releaseFolder(commit: string): string {
  return join(cacheRoot(), `release-${commit}`);
}

/** Builds each release that the clone has and the cache lacks. It may fetch packages, so it must run outside a bed. */
export async function ensureReleases(): Promise<void> {
  for (const commit of releases) if (!existsSync(releaseFolder(commit)) && hasCommit(commit)) await build(commit);
}

async function build(commit: string): Promise<void> {
  say(`building release ${commit.slice(0, 7)} for the upgrade test`);
  mkdirSync(cacheRoot(), { recursive: true });
  const work = mkdtempSync(join(cacheRoot(), "building-"));
  const [archive, cwd] = [join(work, "source.tar"), join(work, "source")];
  try {
    mkdirSync(cwd);
    await run(["git", "-C", checkout, "archive", `--output=${archive}`, commit]);
    await run(["tar", "-xf", archive], { cwd });
    // The release's own lock file chooses its packages, whatever today's says.
    const npm = ["npm", `--prefix=${cwd}`] as const;
    await run([...npm, "ci", "--include=dev", "--ignore-scripts", "--prefer-offline", "--no-audit"], { cwd });
    await run([...npm, "run", "build"], { cwd });
    rmSync(join(cwd, "node_modules"), { recursive: true });
    // Another test run may have built it meanwhile.
    if (!existsSync(releaseFolder(commit))) renameSync(cwd, releaseFolder(commit));
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}
