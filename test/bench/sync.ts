import type { KubeObject, Resource } from "../../src/kube/types.ts";
import { consumer, provider } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { CustomKind, SyncAgent } from "../support/sync.ts";
import { seconds, type Figure } from "./figures.ts";
import { forEach, heartbeats } from "./load.ts";

const total = Number(process.env.TWINLET_BENCH_OBJECTS ?? 5000);
const names = Array.from({ length: total }, (_, index) => `object-${index}`);

function resourceOf({ apiVersion, kind, plural }: CustomKind): Resource<KubeObject & { spec: { host: string } }> {
  return { apiVersion, kind, plural };
}

/** The time from `start` until the provider shows them all. */
async function timeUntilThere(kind: CustomKind, start: () => Promise<unknown>): Promise<number> {
  const watch = await observe(provider, resourceOf(kind));
  const time = await seconds(() =>
    Promise.all([start(), watch.count(total, ({ spec }) => spec.host.startsWith("out-"))]),
  );
  watch.stop();
  return time;
}

async function writesDuring(agent: SyncAgent, work: () => Promise<unknown>): Promise<number> {
  const since = new Date();
  await work();
  const requests = await Promise.all(
    [consumer, provider].map((cluster) => cluster.audit(agent.user, { since, writes: true })),
  );
  return requests
    .flat()
    .filter(
      ({ objectRef }) => !["leases", "nodes"].includes(objectRef.resource) && !objectRef.resource.endsWith("reviews"),
    ).length;
}

export async function measure(): Promise<Figure[]> {
  const [straight, live, waiting] = ["Straight", "Live", "Waiting"].map((name) => new CustomKind(name));
  for (const kind of [straight, live, waiting]) await kind.install();
  const entry = { enabled: true, patches: [{ path: "spec.host", expression: '"out-" + value' }] };
  const config = { sync: { toHost: { customResources: { [live.name]: entry, [waiting.name]: entry } } } };
  const agent = new SyncAgent(config, { flags: ["--node-lease-duration=4s"] });
  await agent.setUp();
  for (const kind of [live, waiting]) await kind.served();
  const { home, twin } = agent;
  const createAtHome = (kind: CustomKind) => forEach(names, (name) => home.create(kind.object(name, { host: name })));

  const direct = await timeUntilThere(straight, () =>
    forEach(names, (name) => twin.create(straight.object(name, { host: `out-${name}` }))),
  );
  // This comes first, or the agent's start would also read and compare the other kind's objects.
  await agent.stop();
  await createAtHome(waiting);
  const backlog = await timeUntilThere(waiting, () => agent.start());
  const whileCreated = await timeUntilThere(live, () => createAtHome(live));

  await heartbeats(consumer, agent.nodeName, 2);
  const settled = await writesDuring(agent, () => heartbeats(consumer, agent.nodeName, 5));
  const restarted = await writesDuring(agent, async () => {
    await agent.restart();
    // A marker goes to the end of its kind's queue, and is itself one write.
    for (const kind of [live, waiting]) {
      await home.create(kind.object("marker", { host: "marker" }));
      await twin.waitFor(kind.name, "marker");
    }
    await heartbeats(consumer, agent.nodeName, 10);
  });
  await agent.stop();
  return [
    { name: `${total} objects created straight on the provider`, value: direct, unit: "s" },
    { name: "already at home: from the agent's start until synced", value: backlog, unit: "s" },
    { name: "  against straight", value: backlog / direct, unit: "x", atMost: 2 },
    { name: "created at home and synced meanwhile", value: whileCreated, unit: "s" },
    { name: "  against straight", value: whileCreated / direct, unit: "x", atMost: 2 },
    { name: "writes once settled", value: settled, unit: "", atMost: 0 },
    { name: "writes after a restart", value: restarted - 2, unit: "", atMost: 0 },
  ];
}
