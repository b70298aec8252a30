// Starts a bed of its own, and makes the fault run inside it.
import { randomInt } from "node:crypto";
import { fileURLToPath } from "node:url";
import { Command, InvalidArgumentError, Option } from "commander";
import { runAttached } from "../bed/commands.ts";
import { exitOnSignals, runMain } from "../bed/main.ts";
import { startBed } from "../bed/start.ts";
import { storeAsJson } from "./etcd.ts";

function wholeNumber(text: string) {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("Give a whole number from 1 to 999999999.");
  return Number(text);
}

const options = new Command("npm run chaos --")
  .option("--seed <n>", "replays the schedule of an earlier run", wholeNumber)
  .option("--faults <n>", "how many (default: 1000, or 100 with --tunnel)", wholeNumber)
  .option("--tunnel", "faults under calls through the tunnel, between real kubelets")
  .addOption(new Option("--shared", "all namespaces share one twin namespace").conflicts("tunnel"))
  .addOption(new Option("--backend <kind>", "how twins are made").choices(["pod", "shadowpod"]).default("pod"))
  .parse()
  .opts();
options.seed ??= randomInt(1, 1e9);
options.faults ??= options.tunnel ? 100 : 1000;

exitOnSignals();
await runMain("chaos", async () => {
  const kind = options.tunnel ? "--tunnel" : `--backend ${options.backend}${options.shared ? " --shared" : ""}`;
  const replay = `npm run chaos -- --seed ${options.seed} --faults ${options.faults} ${kind}`;
  console.log(replay);
  const startedAt = Date.now();
  const apiServerFlags = { consumer: storeAsJson, provider: storeAsJson };
  const { bed } = await startBed(options.tunnel ? { shape: "apart" } : { shape: "simulated", apiServerFlags });
  const run = fileURLToPath(new URL(options.tunnel ? "tunnel.ts" : "run.ts", import.meta.url));
  const code = await runAttached(bed.inside([process.execPath, "--import=tsx", run, JSON.stringify(options)]), bed.env);
  console.log(`${code === 0 ? "Passed" : "Failed"} in ${Math.round((Date.now() - startedAt) / 1000)} s: ${replay}`);
  return code;
});
