import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { runAttached } from "../bed/commands.ts";
import { exitOnSignals } from "../bed/main.ts";
import { ensureReleases } from "../bed/releases.ts";
import { startBed } from "../bed/start.ts";
import type { Figure } from "./figures.ts";
import { chart } from "./pods-chart.ts";
import {
  noise,
  peerFolder,
  peerPrograms,
  rows,
  titles,
  type ContenderName,
  type Result,
  type Results,
} from "./pods-plan.ts";

const trial = fileURLToPath(new URL("pods-trial.ts", import.meta.url));
const images = fileURLToPath(new URL("../../docs/images", import.meta.url));

/** Each contender has new clusters, so that none inherits another's events, kinds or swollen heaps. */
async function run(name: ContenderName): Promise<Result> {
  const { bed, stop } = await startBed({ shape: "simulated" });
  try {
    const file = bed.path("result.json");
    const code = await runAttached(bed.inside([process.execPath, "--import=tsx", trial, name, file]), bed.env);
    if (code !== 0) throw new Error(`the trial of "${titles[name]}" failed`);
    const result: Result = JSON.parse(readFileSync(file, "utf8"));
    for (const [part, byProcess] of Object.entries(result.profile)) {
      const shares = Object.entries(byProcess).toSorted(([, a], [, b]) => b - a);
      const total = shares.reduce((sum, [, ms]) => sum + ms, 0);
      const list = shares.filter(([, ms]) => ms >= 0.05).map(([process, ms]) => `${process} ${ms.toFixed(1)}`);
      console.log(`  ${titles[name]}: ${total.toFixed(1)} ms of CPU for a pod's ${part} (${list.join(", ")})`);
    }
    return result;
  } finally {
    stop();
  }
}

function figuresOf(results: Results): Figure[] {
  const ours = results.twinlet!.values;
  const figures = rows.flatMap(({ key, title, unit, ofPeer, ofDirect, ofRelease = noise, atMost }): Figure[] => [
    { name: `${title}, twinlet`, value: ours[key]!, unit, atMost },
    ...(["direct", "release", "liqo", "lifted"] as const).flatMap((other) => {
      const value = results[other]?.values[key];
      if (value === undefined) return [];
      const target = { direct: ofDirect, release: ofRelease, liqo: ofPeer, lifted: ofPeer }[other];
      return [
        { name: `  ${titles[other]}`, value, unit },
        { name: "    twinlet's ratio to that", value: ours[key]! / value, unit: "x", atMost: target },
      ];
    }),
  ]);
  figures.push({ name: "idle memory, twinlet", value: ours.idle!, unit: "MiB", atMost: 77 });
  if (results.release) figures.push({ name: `  ${titles.release}`, value: results.release.values.idle!, unit: "MiB" });
  return figures;
}

function checkProgram(file: string): void {
  if (!existsSync(file)) throw new Error(`TWINLET_BENCH_PEER is set, but there is no ${file}`);
  // Go records its build settings in the program.
  if (/\nbuild\t-gcflags=.*-N\b/.test(readFileSync(file, "latin1")))
    console.log(`  UNFAIR TO LIQO: ${file} was compiled without optimization. Do not quote these ratios.`);
}

export async function measure(): Promise<Figure[]> {
  const names: ContenderName[] = ["direct", "twinlet"];
  if (process.argv.includes("--release")) {
    await ensureReleases();
    names.push("release");
  }
  if (peerFolder) {
    for (const name of Object.values(peerPrograms)) checkProgram(join(peerFolder, name));
    names.push("liqo", "lifted");
    console.log("  Liqo's CPU, writes and memory are those of its agent and its ShadowPod controller together.");
  } else console.log("  Liqo's rows are skipped: TWINLET_BENCH_PEER names no folder with its programs.");

  exitOnSignals();
  const results: Results = {};
  for (const name of names) results[name] = await run(name);
  if (process.argv.includes("--chart")) {
    mkdirSync(images, { recursive: true });
    writeFileSync(join(images, "pods.svg"), chart(results));
  }
  return figuresOf(results);
}
