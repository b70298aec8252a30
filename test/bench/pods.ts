import { pods } from "../../src/kube/resources.ts";
import { Agent, aPod, consumer, eventually, isReady, provider, type Cluster } from "../support/index.ts";
import { median, seconds, type Figure } from "./figures.ts";
import { forEach, heartbeats, observe } from "./load.ts";
import { cpuMs, peakMiB, residentMiB } from "./usage.ts";

const total = 1000;
const namespaceCount = 10;
const labels = { bench: "pods" };

/** Creates the pods, waits until all are Ready, deletes them and waits until all are gone. */
async function cycle(namespaces: Cluster[], count: number, node?: string) {
  const watch = await observe(namespaces[0], pods, "bench=pods");
  const all = Array.from({ length: count }, (_, index) => ({
    name: `pod-${index}`,
    namespace: namespaces[index % namespaces.length],
  }));
  const ready = await seconds(async () => {
    await forEach(all, ({ name, namespace }) => namespace.create(aPod(name, { node, labels })));
    await watch.count(count, isReady);
  });
  const gone = await seconds(async () => {
    await forEach(all, ({ name, namespace }) => namespace.delete("pods", name));
    await watch.count(0);
  });
  watch.stop();
  return { ready, gone };
}

async function alone(namespaces: Cluster[], node?: string): Promise<number> {
  const times = [];
  for (let run = 0; run < 21; run++) times.push((await cycle(namespaces, 1, node)).ready * 1000);
  return median(times);
}

export async function measure(): Promise<Figure[]> {
  const agent = new Agent({ namespaces: namespaceCount, flags: [`--capacity=cpu=1000,memory=4Ti,pods=${2 * total}`] });
  await agent.setUp();
  const pid = agent.process.pid!;
  await heartbeats(consumer, agent.nodeName, 2);
  const idle = residentMiB(pid);

  const straight = await Promise.all(Array.from({ length: namespaceCount }, () => provider.createNamespace()));
  const homes = agent.namespaces.map(({ home }) => home);
  const tokensGone = () =>
    eventually(
      async () => (await provider.list("secrets", { labelSelector: "offloading.liqo.io/nodename" })).length === 0,
    );
  // Both ways start on servers that have seen pods before.
  await cycle(straight, 100);
  await cycle(homes, 100, agent.nodeName);
  await tokensGone();

  const direct = await cycle(straight, total);
  const [since, cpuBefore] = [new Date(), cpuMs(pid)];
  const offloaded = await cycle(homes, total, agent.nodeName);
  await tokensGone();
  const cpu = cpuMs(pid) - cpuBefore;
  const requests = await Promise.all(
    [consumer, provider].map((cluster) => cluster.audit(agent.user, { since, writes: true })),
  );
  const writes = requests.flat().filter(({ objectRef }) => !["leases", "nodes"].includes(objectRef.resource));

  const figures: Figure[] = [
    { name: "all Ready, straight on the provider", value: direct.ready, unit: "s" },
    { name: "all Ready, through twinlet", value: offloaded.ready, unit: "s" },
    { name: "  ratio", value: offloaded.ready / direct.ready, unit: "x", atMost: 3 },
    { name: "all gone, straight on the provider", value: direct.gone, unit: "s" },
    { name: "all gone, through twinlet", value: offloaded.gone, unit: "s" },
    { name: "one pod alone, straight on the provider", value: await alone(straight), unit: "ms" },
    { name: "one pod alone, through twinlet", value: await alone(homes, agent.nodeName), unit: "ms" },
    { name: "the agent's writes in a pod's life", value: writes.length / total, unit: "", atMost: 8 },
    { name: "the agent's CPU in a pod's life", value: cpu / total, unit: "ms" },
    { name: "resident memory, idle", value: idle, unit: "MiB", atMost: 70 },
    { name: "resident memory, peak", value: peakMiB(pid), unit: "MiB", atMost: 130 },
  ];

  await agent.stop();
  return figures;
}
