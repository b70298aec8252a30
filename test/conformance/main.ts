// Runs Kubernetes' own end-to-end tests against a virtual node, or against the real kubelet for comparison.
import { cpSync, mkdirSync, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { exitOnSignals, runMain } from "../bed/main.ts";
import { BedError } from "../bed/report.ts";
import { startBed } from "../bed/start.ts";
import { knownFailures } from "./known-failures.ts";
import { score } from "./score.ts";
import { loadStandIns } from "./stand-ins.ts";
import { networkConformance, nodeConformance, runSuite } from "./suite.ts";
import { startVirtualNode } from "./virtual-node.ts";

function count(text: string) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError("Give a whole number from 1 up.");
  return Number(text);
}

const options = new Command("npm run conformance --")
  .description("Kubernetes' own tests, with a virtual node as the cluster's only node")
  .option("--tunnel", "the DNS and Service tests, beside a real node, between clusters with no route")
  .addOption(new Option("--shared", "all the tests' namespaces share one twin namespace").conflicts("realKubelet"))
  .option("--focus <regexp>", "run the tests whose names match")
  .option("--skip <regexp>", "except these")
  .option("--real-kubelet", "run them on a real kubelet alone, with no agent")
  .option("--parallel <n>", "tests at a time", count, 10)
  .option("--timeout <duration>", "for the whole run; tests still running then fail", "1h")
  .option("--logs <folder>", "where to keep the logs (default: a new temporary folder)")
  .parse()
  .opts();

options.focus ??= options.tunnel ? networkConformance : nodeConformance;

exitOnSignals();
await runMain("conformance", async () => {
  const logs = options.logs ? resolve(options.logs) : mkdtempSync(join(tmpdir(), "twinlet-conformance-"));
  mkdirSync(logs, { recursive: true });
  // A build during the run must not change what is being scored.
  const bundle = join(logs, "dist", "twinlet.js");
  for (const name of ["dist", "package.json"])
    cpSync(new URL(`../../${name}`, import.meta.url), join(logs, name), { recursive: true });

  console.log(`Logs are in ${logs}; e2e.log shows the progress.`);
  const shape = options.tunnel ? "apart" : "real";
  const { bed } = await startBed({ shape, kubeProxy: true, binaries: ["e2e.test", "agnhost", "ginkgo"] });
  if (!bed.runsContainers) throw new BedError("these tests need containers: run them as root on Linux");
  // Ahead of the bed's own listener, which removes the folder.
  process.prependListener("exit", () => cpSync(bed.path("log"), join(logs, "bed"), { recursive: true }));
  await loadStandIns(bed, { hasRelay: bed.apart || options.shared });

  const troubles = options.realKubelet ? [] : [(await startVirtualNode(bed, bundle, logs, options)).trouble];
  const suite = runSuite(bed, options.realKubelet && !bed.apart ? "provider" : "consumer", logs, options);
  const { lines, isGood } = score(await Promise.race([suite, ...troubles]), knownFailures);
  console.log(lines.join("\n"));
  return isGood ? 0 : 1;
});
