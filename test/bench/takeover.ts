import { leases, pods } from "../../src/kube/resources.ts";
import { Agent, consumer, provider } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import type { TwinletProcess } from "../support/twinlet.ts";
import { seconds, type Figure } from "./figures.ts";

/** From the signal until a pod that was created after the leader's end has its twin, and the Node the new port. */
async function takeover(agent: Agent, leader: TwinletProcess, signal: NodeJS.Signals) {
  const standby = await agent.addStandby();
  const name = signal.toLowerCase();
  const [locks, twins] = [await observe(consumer, leases), await observe(provider, pods)];
  // The worst moment for a crash is just after a renewal.
  const { metadata: lock } = await consumer.in("default").get("leases", agent.nodeName);
  await locks.count(
    1,
    ({ metadata }) => metadata.uid === lock.uid && Number(metadata.resourceVersion) > Number(lock.resourceVersion),
  );
  const signalledAt = Date.now();
  const time = await seconds(async () => {
    await leader.end(signal);
    await agent.home.create(agent.pod(name));
    await twins.count(1, ({ metadata }) => metadata.name === name);
    await consumer.waitFor(
      "nodes",
      agent.nodeName,
      ({ status }) => status.daemonEndpoints.kubeletEndpoint.Port === standby.port,
    );
  });
  for (const watch of [locks, twins]) watch.stop();
  const { acquireTime } = (await consumer.in("default").get("leases", agent.nodeName)).spec;
  return { time, elected: (Date.parse(acquireTime) - signalledAt) / 1000, leader: standby.process };
}

export async function measure(): Promise<Figure[]> {
  const agent = new Agent();
  await agent.setUp();
  const crash = await takeover(agent, agent.process, "SIGKILL");
  const stop = await takeover(agent, crash.leader, "SIGTERM");
  await stop.leader.end("SIGTERM");
  return [
    { name: "from kill -9 until the standby runs a new pod", value: crash.time, unit: "s", atMost: 20 },
    { name: "  until it holds the Lease", value: crash.elected, unit: "s" },
    { name: "from SIGTERM until the standby runs a new pod", value: stop.time, unit: "s", atMost: 3 },
    { name: "  until it holds the Lease", value: stop.elected, unit: "s" },
  ];
}
