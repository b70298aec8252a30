// Runs the cluster tests inside one bed, so that they and their agents can reach, and be reached by, servers and pods.
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { Bed } from "./bed.ts";
import { ensureBinaries } from "./binaries.ts";
import { runAttached } from "./commands.ts";
import { exitOnSignals, runMain } from "./main.ts";
import { ensureNginx } from "./nginx.ts";
import { ensurePackages } from "./packages.ts";
import { ensureReleases } from "./releases.ts";
import { BedError, say } from "./report.ts";
import { startBed } from "./start.ts";

const vitest = join(dirname(createRequire(import.meta.url).resolve("vitest/package.json")), "vitest.mjs");

async function findBed(): Promise<Bed> {
  if (process.env.TWINLET_BED) return Bed.open(process.env.TWINLET_BED);
  say("starting two clusters");
  return (await startBed()).bed;
}

/** What tests and their private beds need beyond the shared bed. Inside it, nothing can be fetched. */
async function fetchExtras(bed: Bed): Promise<void> {
  await ensureBinaries(["helm", "kwok"]);
  await ensurePackages(["curl", "chromium-headless-shell", "fonts-inter"]);
  await ensureNginx();
  if (!bed.runsContainers) return;
  await ensurePackages(["buildah", "nftables", "conntrack"]);
  await ensureBinaries(["kube-proxy", "metrics-server", "coredns"]);
  await ensureReleases();
}

// The tests are bound by CPU, of which Go's collector would take a good part.
process.env.GOGC ??= "300";

exitOnSignals();
await runMain("bed", async () => {
  const bed = await findBed();
  if (!bed.runsContainers && process.env.CI === "true") {
    throw new BedError(`the bed "${bed.name}" runs no containers, and CI may skip no test`);
  }
  await fetchExtras(bed);
  const args = ["run", "--project", "cluster*", ...process.argv.slice(2)];
  // Nothing outside the bed is called, and reading that file would slow each of many starts of Node.js.
  const { NODE_EXTRA_CA_CERTS, ...env } = bed.env;
  const code = await runAttached(bed.inside([process.execPath, vitest, ...args]), env);
  if (!bed.runsContainers) say("this bed runs no containers, so the tests that need them were skipped");
  return code;
});
