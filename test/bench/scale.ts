import { pods } from "../../src/kube/resources.ts";
import { Agent, aPod, consumer, eventually, isReady, provider, type Cluster } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { passMarker } from "../support/stage.ts";
import { seconds, type Figure } from "./figures.ts";
import { forEach, heartbeats } from "./load.ts";
import { sizeFrom } from "./size.ts";
import { cpuMs, peakMiB, residentMiB } from "./usage.ts";

/** The bed's simulated nodes have room for 20,000. */
const large = sizeFrom("TWINLET_BENCH_SCALE_PODS", 10_000);
const small = Math.ceil(large / 10);
const podsPerNamespace = 100;
const labels = { bench: "scale" };

/** Milliseconds for each pod until all are Ready, and until all are gone after they were deleted at once. */
async function cycle(namespaces: Cluster[], count: number, node?: string, whileReady = async () => {}) {
  const watch = await observe(namespaces[0], pods, "bench=scale");
  const used = Math.ceil(count / podsPerNamespace);
  const all = Array.from({ length: count }, (_, index) => ({
    name: `pod-${index}`,
    namespace: namespaces[index % used],
  }));
  const ready = await seconds(async () => {
    await forEach(all, ({ name, namespace }) => namespace.create(aPod(name, { node, labels })));
    await watch.count(count, isReady);
  });
  await whileReady();
  const gone = await seconds(async () => {
    await forEach(all, ({ name, namespace }) => namespace.delete("pods", name));
    await watch.count(0);
  });
  watch.stop();
  // The provider's garbage collector must not still be at work when the next load is timed.
  const tokens = "/api/v1/secrets?limit=1&labelSelector=offloading.liqo.io/nodename";
  await eventually(async () => (await provider.request("GET", tokens)).items.length === 0, { timeoutMs: 600_000 });
  return { ready: (ready * 1000) / count, gone: (gone * 1000) / count };
}

async function restart(agent: Agent) {
  const pid = agent.process.pid!;
  const before = { resident: residentMiB(pid), peak: peakMiB(pid), cpu: cpuMs(pid) };
  await agent.stop();
  const since = new Date();
  // The marker waits behind its namespace's pods, and the namespaces take turns.
  const took = await seconds(async () => {
    await agent.start();
    await passMarker(agent, "marker");
  });
  await heartbeats(consumer, agent.nodeName, 2);
  const requests = await Promise.all(
    [consumer, provider].map((cluster) => cluster.audit(agent.user, { since, writes: true })),
  );
  const rewrites = requests
    .flat()
    .filter(({ objectRef: { resource, name } }) => !/^(leases|nodes|.*reviews)$/.test(resource) && name !== "marker");
  await agent.home.delete("pods", "marker");
  return { before, since, took, rewrites: rewrites.length };
}

/** The longest time, in seconds, between two renewals that one process got through. */
function longestGap(renewals, restartedAt: Date): number {
  const times = renewals
    .filter(({ responseStatus }) => responseStatus.code < 300)
    .map(({ stageTimestamp }) => Date.parse(stageTimestamp));
  if (times.length < 3) throw new Error("the audit log shows too few renewals of a Lease");
  const spansRestart = (from: number, to: number) => from <= +restartedAt && to > +restartedAt;
  const gaps = times.slice(1).map((to, index) => (spansRestart(times[index], to) ? 0 : to - times[index]));
  return Math.max(...gaps) / 1000;
}

export async function measure(): Promise<Figure[]> {
  const agent = new Agent({
    namespaces: Math.ceil(large / podsPerNamespace),
    flags: [`--capacity=cpu=1000,memory=4Ti,pods=${2 * large}`],
  });
  await agent.setUp();
  const homes = agent.namespaces.map(({ home }) => home);
  const straight = await Promise.all(homes.map(() => provider.createNamespace()));
  // Both ways start on servers that have seen pods before.
  await cycle(straight, Math.min(small, 100));
  await cycle(homes, Math.min(small, 100), agent.nodeName);
  const idle = residentMiB(agent.process.pid!);

  const directSmall = await cycle(straight, small);
  const throughSmall = await cycle(homes, small, agent.nodeName);
  const directLarge = await cycle(straight, large);
  const cpuBefore = cpuMs(agent.process.pid!);
  let restarted!: Awaited<ReturnType<typeof restart>>;
  const throughLarge = await cycle(homes, large, agent.nodeName, async () => {
    restarted = await restart(agent);
  });
  const peakAfter = peakMiB(agent.process.pid!);
  await heartbeats(consumer, agent.nodeName, 1);
  const renewals = await consumer.audit(agent.user, { writes: true, resource: "leases" });
  const isNodes = ({ objectRef }) => objectRef.namespace === "kube-node-lease";
  const { before, since, took, rewrites } = restarted;
  const nodeGap = longestGap(renewals.filter(isNodes), since);
  const electionGap = longestGap(
    renewals.filter((each) => !isNodes(each)),
    since,
  );
  await agent.stop();

  const growth = (state: "ready" | "gone", title: string): Figure[] => [
    { name: `${title}, for each of ${small} pods, straight`, value: directSmall[state], unit: "ms" },
    { name: "  through twinlet", value: throughSmall[state], unit: "ms" },
    { name: `${title}, for each of ${large} pods, straight`, value: directLarge[state], unit: "ms" },
    { name: "  through twinlet", value: throughLarge[state], unit: "ms" },
    {
      name: "  growth through twinlet, against growth straight",
      value: throughLarge[state] / throughSmall[state] / (directLarge[state] / directSmall[state]),
      unit: "x",
      atMost: 1.5,
    },
  ];
  return [
    ...growth("ready", "all Ready"),
    ...growth("gone", "all gone"),
    { name: "the agent's CPU to start a pod", value: (before.cpu - cpuBefore) / large, unit: "ms" },
    { name: "resident memory, with no pods", value: idle, unit: "MiB" },
    { name: "  with all Ready", value: before.resident, unit: "MiB" },
    { name: "  peak until then", value: before.peak, unit: "MiB", atMost: 300 },
    { name: "  peak of a restart and the deletion", value: peakAfter, unit: "MiB", atMost: 300 },
    { name: "a restart, until a new pod has its status", value: took, unit: "s" },
    { name: "  writes to anything but Leases and the Node", value: rewrites, unit: "", atMost: 0 },
    { name: "longest gap in the Node's Lease, due every 10 s", value: nodeGap, unit: "s", atMost: 12 },
    { name: "longest gap in the election's Lease, due every 5 s", value: electionGap, unit: "s", atMost: 7 },
  ];
}
