// Runs each scenario named on the command line, or all of them, in a bed of its own.
import { cpus, totalmem } from "node:os";
import { fileURLToPath } from "node:url";
import { runAttached } from "../bed/commands.ts";
import { exitOnSignals, runMain } from "../bed/main.ts";
import { BedError } from "../bed/report.ts";
import { startBed } from "../bed/start.ts";
import { scenarios } from "./scenarios.ts";

const measure = fileURLToPath(new URL("measure.ts", import.meta.url));

exitOnSignals();
await runMain("bench", async () => {
  const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(scenarios);
  const unknown = names.find((name) => !Object.hasOwn(scenarios, name));
  if (unknown)
    throw new BedError(`there is no scenario "${unknown}"; choose from ${Object.keys(scenarios).join(", ")}`);

  console.log(
    `${cpus().length} x ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node.js ${process.version}`,
  );
  let worst = 0;
  for (const name of names) {
    console.log(`\n${name}: ${scenarios[name].about}`);
    const { bed, stop } = await startBed(scenarios[name].bed);
    worst = Math.max(worst, await runAttached(bed.inside([process.execPath, "--import=tsx", measure, name]), bed.env));
    stop();
  }
  return worst;
});
