import { pods, secrets, services } from "../../src/kube/resources.ts";
import { Agent, consumer, isReady, provider, type Cluster } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { aService } from "../support/reflected.ts";
import { openWatches } from "../support/watches.ts";
import type { Figure } from "./figures.ts";
import { forEach, heartbeats } from "./load.ts";
import { sizeFrom } from "./size.ts";
import { peakMiB } from "./usage.ts";

const namespaceCount = sizeFrom("TWINLET_BENCH_NAMESPACES", 500);
const countedPods = 100;

/** Gives each namespace a Service and a running pod, and then counts the writes for the whole life of more pods. */
async function costs(agent: Agent, homes: Cluster[]) {
  const ours = `offloading.liqo.io/nodename=${agent.nodeName}`;
  const labels = { bench: agent.nodeName };
  const [atHome, twins, tokens, copies] = await Promise.all([
    observe(consumer, pods, `bench=${agent.nodeName}`),
    observe(provider, pods, ours),
    observe(provider, secrets, "offloading.liqo.io/service-account-name"),
    observe(provider, services, "offloading.liqo.io/origin"),
  ]);
  const isHere = ({ metadata }) => metadata.namespace === agent.twin.namespace;
  /** KWOK does not wait for a pod's token, so this does. */
  const running = (count: number) =>
    Promise.all([atHome.count(count, isReady), twins.count(count), tokens.count(count, isHere)]);

  await forEach(homes, (home) => home.create(aService("web", { selector: labels, ports: [{ port: 80 }] })));
  await copies.count(homes.length, isHere);
  await forEach(homes, (home) => home.create(agent.pod("resident", { labels })));
  await running(homes.length);
  await heartbeats(consumer, agent.nodeName, 1);

  // One at a time, since under load the agent merges writes, and the count would follow the machine's speed.
  const since = new Date();
  const counted = Array.from({ length: countedPods }, (_, index) => ({
    home: homes[index % homes.length],
    name: `pod-${index}`,
  }));
  for (const [index, { home, name }] of counted.entries()) {
    await home.create(agent.pod(name, { labels }));
    await running(homes.length + index + 1);
  }
  for (const [index, { home, name }] of counted.entries()) {
    await home.delete("pods", name);
    const left = homes.length + countedPods - index - 1;
    await running(left);
    await atHome.count(left);
  }
  await heartbeats(consumer, agent.nodeName, 1);

  const requests = await Promise.all(
    [consumer, provider].map((each) => each.audit(agent.user, { since, writes: true })),
  );
  const writes = requests.flat().filter(({ objectRef }) => !["leases", "nodes"].includes(objectRef.resource));
  const result = {
    writes: writes.length / countedPods,
    watches: (await openWatches(provider, agent.user)).length,
    homeWatches: (await openWatches(consumer, agent.user)).length,
    memory: peakMiB(agent.process.pid!),
  };
  for (const watch of [atHome, twins, tokens, copies]) watch.stop();
  await agent.stop();
  return result;
}

const capacity = `--capacity=cpu=1000,memory=4Ti,pods=${namespaceCount + countedPods}`;

async function alone() {
  const agent = new Agent({ flags: [capacity] });
  await agent.setUp();
  return costs(agent, [agent.home]);
}

async function together() {
  const agent = new Agent({ direct: false, start: false });
  await agent.setUp();
  const names = Array.from({ length: namespaceCount }, (_, index) => `team-${index}`);
  await forEach(names, (name) => consumer.createNamespace(name, { offloaded: "true" }));
  await agent.start({
    flags: [
      capacity,
      `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
      `--map=*=${agent.twin.namespace}`,
      "--namespace-selector=offloaded=true",
      // KWOK runs no relay.
      "--relay-dns=false",
    ],
  });
  return costs(
    agent,
    names.map((name) => consumer.in(name)),
  );
}

export async function measure(): Promise<Figure[]> {
  const [one, many] = [await alone(), await together()];
  return [
    { name: "one namespace in its own: provider's watches", value: one.watches, unit: "" },
    { name: "  consumer's watches", value: one.homeWatches, unit: "" },
    { name: "  writes for a pod", value: one.writes, unit: "" },
    {
      name: `${namespaceCount} namespaces in one: provider's watches`,
      value: many.watches,
      unit: "",
      atMost: one.watches,
    },
    { name: "  consumer's watches", value: many.homeWatches, unit: "" },
    { name: "  writes for a pod", value: many.writes, unit: "", atMost: one.writes },
    { name: "  resident memory, peak", value: many.memory, unit: "MiB" },
  ];
}
