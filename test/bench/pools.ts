import { pods } from "../../src/kube/resources.ts";
import { Farm, type FarmOptions } from "../support/farm.ts";
import { aDeployment, Agent, bed, consumer, isReady, provider } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { openWatches } from "../support/watches.ts";
import type { Figure } from "./figures.ts";
import { heartbeats } from "./load.ts";
import { residentMiB } from "./usage.ts";

const pools = Array.from({ length: 20 }, (_, index) => `p${index}`);

async function aFarm(options: FarmOptions): Promise<Farm> {
  const agent = new Agent({ start: false });
  await agent.setUp();
  const farm = new Farm(agent, { bed, consumer, provider }, options);
  await farm.setUp();
  return farm;
}

/** What an agent costs once it has settled with 20 pods: all on its own node, or one on each pool's. */
async function settled(hasPools: boolean) {
  const machines = Object.fromEntries(pools.map((pool) => [pool, { labels: { pool } }]));
  const farm = await aFarm({
    machines,
    readsNodes: true,
    quota: { pods: "100" },
    flags: hasPools ? ["--node-per-label=pool"] : [],
  });
  const { agent } = farm;
  await farm.start();
  for (const pool of pools) await farm.run(pool, {}, hasPools ? pool : undefined);
  await heartbeats(consumer, agent.nodeName, 3);
  const since = new Date();
  await heartbeats(consumer, agent.nodeName, 12);

  const inBoth = async (read: (cluster) => Promise<unknown[]>) =>
    (await Promise.all([consumer, provider].map(read))).flat();
  const writes = await inBoth((cluster) => cluster.audit(agent.user, { since, writes: true }));
  const isHeartbeat = ({ objectRef: { resource, subresource } }) =>
    resource === "leases" || (resource === "nodes" && subresource === "status");
  const result = {
    memory: residentMiB(agent.process.pid!),
    watches: (await inBoth((cluster) => openWatches(cluster, agent.user))).length,
    otherWrites: writes.filter((write) => !isHeartbeat(write)).length,
  };
  await agent.dispose();
  return result;
}

/** From the Deployment's creation until all its pods are Ready on the consumer's own node. */
async function secondsToComeHome(): Promise<number> {
  const flags = ["--unschedulable-timeout=10s", "--capacity=cpu=64"];
  const farm = await aFarm({ machines: { small: { allocatable: { cpu: "1" } } }, flags });
  await farm.start();
  const watch = await observe(consumer, pods, "app=web");
  const container = { resources: { requests: { cpu: "2" } } };
  const startedAt = performance.now();
  await farm.home.create(aDeployment("web", 10, { container, spec: farm.among([farm.nodeName(), "home"]) }));
  await watch.count(10, (pod) => isReady(pod) && pod.spec.nodeName === "home");
  watch.stop();
  return (performance.now() - startedAt) / 1000;
}

export async function measure(): Promise<Figure[]> {
  const [without, withPools] = [await settled(false), await settled(true)];
  return [
    { name: "no pools, 20 pods: resident memory", value: without.memory, unit: "MiB" },
    { name: "  open watches", value: without.watches, unit: "" },
    { name: "20 pools: more memory", value: withPools.memory - without.memory, unit: "MiB", atMost: 20 },
    { name: "  more watches", value: withPools.watches - without.watches, unit: "", atMost: 0 },
    { name: "  writes in a minute but Leases and Node status", value: withPools.otherWrites, unit: "", atMost: 0 },
    {
      name: "10 pods with no room, a 10 s timeout: all Ready at home",
      value: await secondsToComeHome(),
      unit: "s",
      atMost: 30,
    },
  ];
}
