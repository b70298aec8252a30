// Runs each scenario named on the command line, or all but the long ones, in a bed of its own.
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
  const flags = process.argv.filter((argument) => ["--chart", "--release"].includes(argument));
  const named = process.argv.slice(2).filter((argument) => !flags.includes(argument));
  const long = Object.keys(scenarios).filter((name) => scenarios[name].long);
  const names = named.length > 0 ? named : Object.keys(scenarios).filter((name) => !long.includes(name));
  const unknown = names.find((name) => !Object.hasOwn(scenarios, name));
  if (unknown)
    throw new BedError(`there is no scenario "${unknown}"; choose from ${Object.keys(scenarios).join(", ")}`);

  console.log(
    `${cpus().length} x ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node.js ${process.version}`,
  );
  if (named.length === 0) console.log(`Left out, since they take long: npm run bench -- ${long.join(" ")}`);
  let worst = 0;
  for (const name of names) {
    console.log(`\n${name}: ${scenarios[name].about}`);
    const command = [process.execPath, "--import=tsx", measure, name, ...flags] as const;
    const started = scenarios[name].bed && (await startBed(scenarios[name].bed));
    worst = Math.max(worst, await runAttached(started?.bed.inside(command) ?? command, started?.bed.env));
    started?.stop();
  }
  return worst;
});
