import type { Replicator } from "../../src/api/replicator.ts";
import { replicators } from "../../src/api/resources.ts";
import { configMaps, deployments, ingresses, secrets, services } from "../../src/kube/resources.ts";
import type { KubeObject, Resource } from "../../src/kube/types.ts";
import { replicasOf, replicatedKinds } from "../../src/replicator/render.ts";
import { bed, eventually, type Cluster } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { aReplicator, primaryName, ReplicatedClusters } from "../support/replicated-clusters.ts";
import { median, seconds, type Figure } from "./figures.ts";
import { forEach } from "./load.ts";
import { cpuMs, peakMiB } from "./usage.ts";

const total = Number(process.env.TWINLET_BENCH_REPLICATORS ?? 200);
const names = Array.from({ length: total }, (_, index) => `app-${index}`);

const isSynced = ({ status }: Replicator) => status?.synced === "synced";
/** The primary has no nodes. */
const isRunning = ({ status }: Replicator) =>
  status?.clusters?.filter(({ name, readyReplicas }) => name !== primaryName && readyReplicas === 1).length === 2;

function aSecureReplicator(name: string, replicas: number) {
  const replicator = aReplicator(name, { ingressSecureEnabled: true });
  replicator.spec.deploymentSpec.replicas = replicas;
  return replicator;
}

/** Without a patch, the object is deleted. */
const drifts: { resource: Resource; name?: string; patch?: object }[] = [
  { resource: configMaps, patch: { data: { greeting: "drifted" } } },
  { resource: secrets, name: "ca-secret" },
  {
    resource: deployments,
    patch: { spec: { template: { spec: { containers: [{ name: "web", image: "drifted" }] } } } },
  },
  { resource: services },
  { resource: ingresses, patch: { spec: { ingressClassName: "drifted" } } },
];

/** From sending the change until a watch shows it undone. */
async function repairTime(cluster: Cluster, app: string, { resource, name = app, patch }: (typeof drifts)[number]) {
  const namespace = cluster.in(app);
  const { resourceVersion } = (await namespace.get(resource.plural, name)).metadata;
  const watch = await observe(cluster, resource, `twinlet.dev/replicator=${app}`);
  const time = await seconds(async () => {
    const changed = await (patch
      ? namespace.patch(resource.plural, name, patch)
      : namespace.delete(resource.plural, name));
    const since = Number(changed.metadata?.resourceVersion ?? resourceVersion);
    const isRepaired = (object: KubeObject) =>
      object.metadata.name === name &&
      Number(object.metadata.resourceVersion) > since &&
      !JSON.stringify(object).includes("drifted");
    await watch.count(1, isRepaired);
  });
  watch.stop();
  return time;
}

/** Waits for some renewals of the controller's Lease. */
async function renewals({ primary }: ReplicatedClusters, count: number): Promise<void> {
  const seen = new Set();
  await eventually(async () => {
    seen.add((await primary.in("liqo").list("leases"))[0].spec.renewTime);
    return seen.size > count;
  });
}

async function writesDuring(world: ReplicatedClusters, work: () => Promise<unknown>): Promise<number> {
  const since = new Date();
  await work();
  const isMarker = ({ objectRef: { namespace, name } }) => namespace === "marker" || name?.endsWith("marker");
  return (await world.writes(since)).filter((write) => !isMarker(write)).length;
}

/** The limit: as many objects of the same kinds, created on the three clusters with no controller and no status. */
async function straight(world: ReplicatedClusters): Promise<number> {
  const model = await world.primary.get("replicators", "first");
  const stored = await Promise.all(
    ["ca-secret", "cli-secret"].map((name) => world.primary.in("first").get("secrets", name)),
  );
  const certificates = Object.assign({}, ...stored.map(({ data }) => data));
  const place = async (cluster: Cluster, name: string) => {
    await cluster.create({ apiVersion: "v1", kind: "Namespace", metadata: { name } });
    const replicator = { ...model, spec: { ...model.spec, replicationNamespace: name } };
    for (const replica of replicasOf(replicator, { cluster: "", ownerLabels: {}, certificates })) {
      const { apiVersion } = replicatedKinds.find(({ kind }) => kind === replica.kind)!;
      await cluster.in(name).create({ apiVersion, ...replica });
    }
  };
  return seconds(() =>
    Promise.all(world.clusters.map((cluster) => forEach(names, (name) => place(cluster, `straight-${name}`)))),
  );
}

export async function measure(): Promise<Figure[]> {
  const world = new ReplicatedClusters();
  await world.setUp(bed);
  try {
    return await measureOn(world);
  } finally {
    await world.dispose();
  }
}

async function measureOn(world: ReplicatedClusters): Promise<Figure[]> {
  const { primary, controller } = world;
  const pid = controller.process.pid!;
  // Keeps the start of the bed and of the controller out of the time.
  await primary.create(aSecureReplicator("first", 1));
  await primary.waitFor("replicators", "first", isRunning);
  const watch = await observe(primary, replicators);
  const [since, cpuBefore] = [new Date(), cpuMs(pid)];
  const untilSynced = await seconds(async () => {
    await forEach(names, (name) => primary.create(aSecureReplicator(name, 1)));
    await watch.count(total + 1, isSynced);
  });
  const cpu = (cpuMs(pid) - cpuBefore) / 1000;
  const untilRunning = untilSynced + (await seconds(() => watch.count(total + 1, isRunning)));
  watch.stop();

  await renewals(world, 2);
  const writes = (await world.writes(since)).length;
  const peak = peakMiB(pid);
  const settled = await writesDuring(world, () => renewals(world, 6));
  const restarted = await writesDuring(world, async () => {
    await controller.restart();
    // A marker goes to the end of every queue.
    await primary.create(aSecureReplicator("marker", 0));
    await world.synced("marker");
    await renewals(world, 6);
  });

  const repairs: number[] = [];
  for (const cluster of world.clusters) {
    for (const drift of drifts) repairs.push(await repairTime(cluster, names[repairs.length % total], drift));
  }
  return [
    { name: `${total} Replicators, from the first create until all synced`, value: untilSynced, unit: "s", atMost: 30 },
    { name: "  the same objects created straight, with no controller", value: await straight(world), unit: "s" },
    { name: "  the controller's CPU time meanwhile", value: cpu, unit: "s" },
    { name: "  until the status shows the secondaries' pods ready", value: untilRunning, unit: "s" },
    { name: "  writes for each Replicator", value: writes / total, unit: "" },
    { name: "  the controller's peak memory", value: peak, unit: "MiB" },
    { name: `drift repaired, slowest of ${repairs.length}`, value: Math.max(...repairs), unit: "s", atMost: 1 },
    { name: "  median", value: median(repairs), unit: "s" },
    { name: "writes once settled", value: settled, unit: "", atMost: 0 },
    { name: "writes after a restart", value: restarted, unit: "", atMost: 0 },
  ];
}
