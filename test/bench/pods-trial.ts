// One contender, inside a bed of its own. The arguments are its name and the file for its result.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { releaseFolder, releases } from "../bed/releases.ts";
import { bed, consumer, provider } from "../support/index.ts";
import { direct, pidOf, twinlet, type Contender } from "./contenders.ts";
import { seconds } from "./figures.ts";
import { heartbeats } from "./load.ts";
import { peer } from "./peer.ts";
import { podLoad, sum } from "./pods-load.ts";
import { podCount, type ContenderName, type Result } from "./pods-plan.ts";
import { cpuMs, peakMiB, residentMiB } from "./usage.ts";

const starts: Record<ContenderName, () => Promise<Contender>> = {
  direct,
  twinlet,
  release: () => twinlet(join(releaseFolder(releases.at(-1)!), "dist/twinlet.js")),
  liqo: () => peer(),
  lifted: () => peer({ "client-qps": 10_000, "client-max-burst": 10_000 }),
};

function cpuOfAll(): Record<string, number> {
  const ofBed = bed.processes.started().map((name) => [name, cpuMs(pidOf(name))]);
  return { ...Object.fromEntries(ofBed), load: cpuMs(process.pid) };
}

/** For each pod, in every process. */
function cpuSince(before: Record<string, number>): Record<string, number> {
  return Object.fromEntries(Object.entries(cpuOfAll()).map(([name, ms]) => [name, (ms - before[name]) / podCount]));
}

/** Heartbeats are left out: they follow the clock, not the pods. */
async function writesOf(user: string, since: Date): Promise<number> {
  const requests = await Promise.all([consumer, provider].map((each) => each.audit(user, { since, writes: true })));
  return requests.flat().filter(({ objectRef }) => !["leases", "nodes"].includes(objectRef.resource)).length;
}

async function trial(contender: Contender): Promise<Result> {
  const { node, user, processes } = contender;
  const memory = (read: (pid: number) => number) => sum(processes.map(pidOf).map(read));
  const load = await podLoad(contender);
  const cycle = async (count: number) => {
    const ready = await load.add(count);
    await load.settle();
    const before = cpuOfAll();
    const gone = await load.clear();
    const deletion = cpuSince(before);
    await load.settle();
    return { times: { ready, gone }, deletion };
  };
  if (node) await heartbeats(consumer, node, 2);
  const idle = memory(residentMiB);
  await cycle(Math.ceil(podCount / 10));

  const [since, before] = [new Date(), cpuOfAll()];
  const { times, deletion } = await cycle(podCount);
  const profile = { life: cpuSince(before), deletion };
  const writes = user ? (await writesOf(user, since)) / podCount : undefined;
  const alone = (await load.alone()) * 1000;
  if (!node) return { values: { ...times, alone }, profile };

  const cpu = sum(processes.map((name) => profile.life[name]));
  const peak = memory(peakMiB);
  await load.add(podCount);
  await load.settle();
  const restart = await seconds(async () => {
    // It comes back as the same replica, as under a kubelet, so it need not wait for its own Lease to lapse.
    bed.processes.stop("agent");
    bed.processes.start("agent");
    await load.add(1);
  });
  return { values: { ...times, alone, cpu, writes, peak, restart, idle }, profile };
}

const [name, file] = process.argv.slice(2);
writeFileSync(file, JSON.stringify(await trial(await starts[name]())));
process.exit();
