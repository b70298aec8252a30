import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import type { GoModule } from "./go-module.ts";
import { findToolchain } from "./go-toolchain.ts";
import { BedError, say } from "./report.ts";

export interface GoTarget {
  readonly name: string;
  readonly importPath: string;
  readonly isTest?: boolean;
}

/** Builds the targets into the module's cache folder. Each appears there whole or not at all. */
export async function goBuild(module: GoModule, targets: readonly GoTarget[]): Promise<void> {
  const progress = new Progress();
  const go = await goRunner(module, (line) => progress.count(line));
  mkdirSync(module.cacheFolder, { recursive: true });
  const ticker = setInterval(() => say(progress.summary()), 15_000);
  try {
    const programs = targets.filter(({ isTest }) => !isTest).map(({ importPath }) => importPath);
    const listing = ["list", "-deps", "-f", "{{if .Stale}}{{.ImportPath}}{{end}}", ...module.buildFlags];
    progress.expect(programs.length > 0 ? lines(await go([...listing, ...programs])) : []);

    // One invocation keeps every core busy to the end, and what follows for each program is then only a link.
    // A test's imports cannot be named here, since go.mod lists only the modules that the programs need.
    if (programs.length > 0) {
      const libraries = await go(["list", "-f", '{{join .Imports "\\n"}}', ...programs]);
      await go(["build", "-v", ...module.buildFlags, ...new Set(lines(libraries))]);
    }

    for (const { name, importPath, isTest } of targets) {
      ticker.refresh();
      say(`${isTest ? "building" : "linking"} ${name}`);
      const unfinished = join(module.cacheFolder, `.${name}.${process.pid}`);
      try {
        const verb = isTest ? ["test", "-c", "-vet=off"] : ["build"];
        await go([...verb, "-v", ...module.buildFlags, "-o", unfinished, importPath]);
        renameSync(unfinished, join(module.cacheFolder, name));
      } finally {
        rmSync(unfinished, { force: true });
      }
    }
  } finally {
    clearInterval(ticker);
  }
}

/** Where Go keeps the source of one of the module's dependencies. */
export async function sourceFolder(module: GoModule, dependency: string): Promise<string> {
  const go = await goRunner(module, () => false);
  await go(["mod", "download", dependency]);
  return (await go(["list", "-m", "-f", "{{.Dir}}", dependency])).trim();
}

async function goRunner(
  module: GoModule,
  takeProgress: (line: string) => boolean,
): Promise<(args: string[]) => Promise<string>> {
  const env = { ...process.env, ...(await findToolchain(module.goVersion)), CGO_ENABLED: "0", GOWORK: "off" };
  return async (args) => {
    const child = spawn("go", args, { cwd: module.folder, env, stdio: ["ignore", "pipe", "pipe"] });
    const stopChild = (): boolean => child.kill("SIGINT");
    process.once("exit", stopChild);
    const complaints: string[] = [];
    createInterface(child.stderr).on("line", (line) => takeProgress(line) || complaints.push(line));
    const [output] = await Promise.all([text(child.stdout), once(child, "close")]);
    process.off("exit", stopChild);
    if (child.exitCode === 0) return output;
    throw new BedError(
      `\`go ${args[0]}\` failed; it needs Go ${module.goVersion}:\n${complaints.slice(-20).join("\n")}`,
    );
  };
}

function lines(output: string): string[] {
  return output.split("\n").filter(Boolean);
}

class Progress {
  readonly #startedAt = Date.now();
  #downloads = 0;
  #total?: number;
  #pending = new Set<string>();

  expect(packages: readonly string[]): void {
    this.#pending = new Set(packages);
    this.#total = this.#pending.size;
  }

  /** Says whether this line of Go's was progress rather than a complaint. */
  count(line: string): boolean {
    if (!line.startsWith("go: downloading")) return this.#pending.delete(line);
    this.#downloads++;
    return true;
  }

  summary(): string {
    const elapsed = new Date(Date.now() - this.#startedAt).toISOString().slice(14, 19);
    if (this.#total === undefined) return `${elapsed} fetching Go modules, ${this.#downloads} so far`;
    if (this.#pending.size === 0) return `${elapsed} still building`;
    return `${elapsed} compiled ${this.#total - this.#pending.size} of ${this.#total} packages`;
  }
}
