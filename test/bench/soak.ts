import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Agent, eventuallyFinds, freePort } from "../support/index.ts";
import { playPod } from "../support/stage.ts";
import { median, type Figure } from "./figures.ts";
import { sizeFrom } from "./size.ts";
import { follow } from "./streams.ts";
import { cpuMs, residentMiB, sockets } from "./usage.ts";

const minutes = sizeFrom("TWINLET_BENCH_SOAK_MINUTES", 30);
const roundMs = 2000;
const roundsAlive = 10;
const roundsPerSample = 5;
const roundsPerLine = 60;

/** Makes a pod with a ConfigMap, a Secret and a Service of its own, edits all four, and returns what ends them. */
async function begin(agent: Agent, round: number) {
  const name = `churn-${round}`;
  const pair = agent.namespaces[round % agent.namespaces.length];
  const { home, twin } = pair;
  const create = (kind: string, fields: object) =>
    home.create({ apiVersion: "v1", kind, metadata: { name }, ...fields });
  await create("ConfigMap", { data: { text: name.repeat(200) } });
  await create("Secret", { stringData: { text: name.repeat(200) } });
  await create("Service", { spec: { selector: { app: name }, ports: [{ port: 80 }] } });
  // The real node has no room for it, so the benchmark plays its kubelet and no container is started.
  const resources = { requests: { cpu: "1000" } };
  const envFrom = [{ configMapRef: { name } }, { secretRef: { name } }];
  await playPod(agent, name, { labels: { app: name }, container: { resources, envFrom } }, pair);

  const kinds = ["pods", "configmaps", "secrets", "services"];
  for (const kind of kinds) await home.patch(kind, name, { metadata: { labels: { edited: "yes" } } });
  for (const kind of kinds) await twin.waitFor(kind, name, ({ metadata }) => metadata.labels.edited === "yes");

  await agent.home.get("pods", "talker/log?tailLines=10");
  const reader = await follow(agent.home, "talker");
  await once(reader, "data");

  return async () => {
    reader.destroy();
    for (const kind of kinds) await home.delete(kind, name);
    for (const kind of kinds) await twin.waitForDeletion(kind, name);
  };
}

async function sample(pid: number, metricsAddress: string) {
  const page = await (await fetch(`http://${metricsAddress}/metrics`)).text();
  const metric = (name: string) => {
    const line = page.split("\n").find((each) => each.startsWith(`${name} `));
    if (!line) throw new Error(`the agent has no metric ${name}`);
    return Number(line.slice(name.length));
  };
  return {
    at: performance.now(),
    resident: residentMiB(pid),
    heap: metric("nodejs_heap_size_used_bytes") / 2 ** 20,
    sockets: sockets(pid),
    // Node.js counts the timers that keep a process alive. Any other that leaked would show in the heap.
    timers: metric('nodejs_active_resources{type="Timeout"}'),
  };
}

type Sample = Awaited<ReturnType<typeof sample>>;

function progress(minute: number, { resident, heap, sockets, timers }: Sample): string {
  return `minute ${minute.toFixed()}: ${resident.toFixed()} MiB, heap ${heap.toFixed()}, ${sockets} sockets, ${timers} timers`;
}

/** The rise from first to last along the median slope of all pairs, which the garbage collector's teeth do not tilt. */
function rise(samples: Sample[], what: keyof Sample): number {
  const slopes = samples.flatMap((from, index) =>
    samples.slice(index + 1).map((to) => (to[what] - from[what]) / (to.at - from.at)),
  );
  return median(slopes) * (samples.at(-1)!.at - samples[0].at);
}

export async function measure(): Promise<Figure[]> {
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ["--capacity=cpu=100000,memory=4Ti,pods=100", "--metrics-enabled", `--metrics-address=${address}`];
  const agent = new Agent({ namespaces: 3, flags });
  await agent.setUp();
  const pid = agent.process.pid!;
  await agent.runPod("talker", { script: "while :; do date; sleep 10; done" });
  await eventuallyFinds(() => agent.home.get("pods", "talker/log"));

  const [start, cpuBefore] = [performance.now(), cpuMs(pid)];
  const share = () => (performance.now() - start) / (minutes * 60_000);
  const alive: (() => Promise<void>)[] = [];
  const samples: Sample[] = [];
  let rounds = 0;
  while (share() < 1 || samples.length < 2) {
    const paced = sleep(roundMs);
    alive.push(await begin(agent, rounds++));
    if (alive.length > roundsAlive) await alive.shift()!();
    await paced;
    if (rounds % roundsPerSample !== 0) continue;
    // Taken during the warm-up too, since the first scrapes cost memory themselves.
    const taken = await sample(pid, address);
    if (share() > 1 / 3 && rounds >= roundsAlive) samples.push(taken);
    if (rounds % roundsPerLine === 0) console.log(`  ${progress(share() * minutes, taken)}`);
  }
  const cores = (cpuMs(pid) - cpuBefore) / (performance.now() - start);
  await agent.stop();

  const trend = (name: string, what: keyof Sample, unit: string, atMost: number): Figure[] => [
    { name: `${name}, median after the first third`, value: median(samples.map((each) => each[what])), unit },
    { name: "  rise along the trend", value: rise(samples, what), unit, atMost },
  ];
  return [
    { name: "pods, each with three objects and two log streams", value: rounds, unit: "" },
    { name: "the agent's CPU", value: cores, unit: "cores" },
    ...trend("resident memory", "resident", "MiB", 5),
    ...trend("heap in use", "heap", "MiB", 3),
    ...trend("sockets", "sockets", "", 2),
    ...trend("timers", "timers", "", 2),
  ];
}
