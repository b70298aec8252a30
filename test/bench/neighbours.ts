import { randomBytes } from "node:crypto";
import { pods } from "../../src/kube/resources.ts";
import { Agent, consumer, isReady, provider } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { seconds, type Figure } from "./figures.ts";
import { forEach, heartbeats } from "./load.ts";
import { sizeFrom } from "./size.ts";
import { peakMiB } from "./usage.ts";

const secretCount = sizeFrom("TWINLET_BENCH_NEIGHBOUR_SECRETS", 5000);
const burst = sizeFrom("TWINLET_BENCH_NEIGHBOUR_PODS", 1000);

/** The agent's peak, once it has dealt with all that came before. */
async function settledPeak(agent: Agent, marker: string): Promise<number> {
  await agent.home.create({ apiVersion: "v1", kind: "Secret", metadata: { name: marker } });
  await agent.runPod(marker, { container: { envFrom: [{ secretRef: { name: marker } }] } });
  await heartbeats(consumer, agent.nodeName, 1);
  return peakMiB(agent.process.pid!);
}

/** Half are in mapped namespaces. They come once through the watch, and after a restart through the list. */
async function unrelatedSecrets(agent: Agent): Promise<Figure[]> {
  const unmapped = await Promise.all(agent.namespaces.map(() => consumer.createNamespace()));
  const namespaces = [...agent.namespaces.map(({ home }) => home), ...unmapped];
  await agent.restart();
  const without = await settledPeak(agent, "without");
  const data = { blob: randomBytes(100_000).toString("base64") };
  await forEach([...Array(secretCount).keys()], (index) =>
    namespaces[index % namespaces.length].create({
      apiVersion: "v1",
      kind: "Secret",
      metadata: { name: `unrelated-${index}` },
      data,
    }),
  );
  const watched = await settledPeak(agent, "watched");
  await agent.restart();
  const listed = await settledPeak(agent, "listed");
  const copies = (await provider.list("secrets")).filter(({ metadata }) => metadata.name.startsWith("unrelated-"));
  return [
    { name: "peak memory with no unrelated Secrets", value: without, unit: "MiB" },
    { name: `  added while ${secretCount} of 100 kB are made`, value: watched - without, unit: "MiB", atMost: 20 },
    { name: "  added at a start among them", value: listed - without, unit: "MiB", atMost: 20 },
    { name: "  copied to the provider", value: copies.length, unit: "", atMost: 0 },
  ];
}

/**
 * The burst is made while the agent is down, so that all of it is in the queue before the lone pod, however fast the
 * machine. Served in order of arrival, the lone pod would get its twin last.
 */
async function lonePod(agent: Agent): Promise<Figure[]> {
  const [busy, quiet] = agent.namespaces;
  const bound = (name: string, bench: string) =>
    agent.pod(name, { labels: { bench }, spec: { nodeName: agent.nodeName } });
  const [crowd, crowdTwins, single, twin] = await Promise.all([
    observe(consumer, pods, "bench=burst"),
    observe(provider, pods, "bench=burst"),
    observe(consumer, pods, "bench=lone"),
    observe(provider, pods, "bench=lone"),
  ]);
  await agent.stop();
  await forEach([...Array(burst).keys()], (index) => busy.home.create(bound(`burst-${index}`, "burst")));
  const firstTwin = crowdTwins.count(1);
  await agent.start({ wait: false });
  // Any later, and the lone pod's twin would wait behind more of the burst in the provider's scheduler.
  await firstTwin;
  crowdTwins.stop();
  let onProvider = 0;
  const [all, lone] = await Promise.all([
    seconds(() => crowd.count(burst, isReady)),
    seconds(async () => {
      await quiet.home.create(bound("lone", "lone"));
      await single.count(1, isReady);
    }),
    twin.count(1).then(async () => (onProvider = await seconds(() => twin.count(1, isReady)))),
  ]);
  for (const watch of [crowd, single, twin]) watch.stop();
  return [
    { name: `a burst of ${burst} pods in one namespace, all Ready`, value: all, unit: "s" },
    { name: "  a lone pod in another meanwhile, Ready", value: lone, unit: "s" },
    { name: "  of which its twin waited for the provider", value: onProvider, unit: "s" },
    { name: "  ratio", value: lone / all, unit: "x", atMost: 0.2 },
  ];
}

export async function measure(): Promise<Figure[]> {
  const agent = new Agent({ namespaces: 5, flags: [`--capacity=cpu=1000,memory=4Ti,pods=${burst + 100}`] });
  await agent.setUp();
  // The Secrets first, so that the burst's pods are in none of the memory figures.
  const figures = [...(await unrelatedSecrets(agent)), ...(await lonePod(agent))];
  await agent.stop();
  return figures;
}
