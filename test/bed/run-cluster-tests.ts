// Runs the cluster tests inside one bed, so that they and their agents can reach, and be reached by, servers and pods.
import { createRequire } from "node:module";
import { availableParallelism } from "node:os";
import { dirname, join } from "node:path";
import { Bed } from "./bed.ts";
import { ensureBinaries } from "./binaries.ts";
import { runAttached } from "./commands.ts";
import { exitOnSignals, runMain } from "./main.ts";
import { ensureNginx } from "./nginx.ts";
import { ensurePackages } from "./packages.ts";
import { ensurePostgres } from "./postgres.ts";
import { ensureReleases } from "./releases.ts";
import { BedError, say } from "./report.ts";
import { prepareBed, startBed } from "./start.ts";

const vitest = join(dirname(createRequire(import.meta.url).resolve("vitest/package.json")), "vitest.mjs");

/** What tests and their private beds need beyond the shared bed. Inside it, nothing can be fetched. */
async function fetchExtras(runsContainers: boolean): Promise<void> {
  await ensureBinaries(["helm", "kwok"]);
  await ensurePackages(["curl", "chromium-headless-shell", "fonts-inter"]);
  await ensureNginx();
  if (!runsContainers) return;
  await ensurePackages(["buildah", "nftables", "conntrack"]);
  await ensureBinaries(["kube-proxy", "metrics-server", "coredns"]);
  await ensureReleases();
  if (!process.argv.includes("slow")) return;
  await ensurePostgres();
  await ensureBinaries(["cert-manager"]);
}

/** The tests are bound by CPU, and dozens of Go programs run at once. Call this after compiling, which it would slow. */
function makeGoFrugal(): void {
  process.env.GOGC ??= "300";
  // With one thread each, none spins in search of work.
  if (availableParallelism() <= 4) process.env.GOMAXPROCS ??= "1";
}

exitOnSignals();
await runMain("bed", async () => {
  const running = process.env.TWINLET_BED ? Bed.open(process.env.TWINLET_BED) : undefined;
  if (running?.runsContainers === false && process.env.CI === "true") {
    throw new BedError(`the bed "${running.name}" runs no containers, and CI may skip no test`);
  }
  const { nodes } = running ?? (await prepareBed());
  await fetchExtras(nodes.length > 0);
  makeGoFrugal();
  if (!running) say("starting two clusters");
  const bed = running ?? (await startBed()).bed;
  const args = ["run", ...process.argv.slice(2)];
  // Nothing outside the bed is called, and reading that file would slow each of many starts of Node.js.
  const { NODE_EXTRA_CA_CERTS, ...env } = bed.env;
  const code = await runAttached(bed.inside([process.execPath, vitest, ...args]), env);
  if (!bed.runsContainers) say("this bed runs no containers, so the tests that need them were skipped");
  return code;
});
