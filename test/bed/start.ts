import { randomBytes } from "node:crypto";
import { Bed, type BedDescription, type Side } from "./bed.ts";
import { ensureBinaries, versioned } from "./binaries.ts";
import { startApiServer, startControllers } from "./control-plane.ts";
import { startDns } from "./dns.ts";
import { startGateway } from "./gateway.ts";
import { clusterNames, clusters, usualClusters, type ClusterName } from "./layout.ts";
import { inspectMachine } from "./machine.ts";
import { startMetricsServer } from "./metrics-server.ts";
import { createNetwork } from "./network.ts";
import { takeOwnership, type Ownership } from "./ownership.ts";
import { ensurePackages, packagesFor } from "./packages.ts";
import { planBed, type BedOptions, type Plan } from "./plan.ts";
import { freePort } from "./ports.ts";
import { startKubelet, startKubeProxy, startRuntime } from "./real-node.ts";
import { BedError, say } from "./report.ts";
import { startSimulatedNodes } from "./simulated-nodes.ts";

export interface OwnedBed extends Ownership {
  readonly bed: Bed;
}

/** Installs and compiles what such a bed needs and the machine lacks. */
export async function prepareBed(options: BedOptions = {}): Promise<Plan> {
  const plan = planBed(options, inspectMachine());
  await ensurePackages([...new Set([...packagesFor(plan), ...(options.packages ?? [])])]);
  const oldest = oldestCluster() ? versioned.map((each) => `${each}-oldest` as const) : [];
  await ensureBinaries([...plan.binaries, ...oldest]);
  return plan;
}

/** Prepares a bed, starts it, and returns once pods can be scheduled. The bed ends with this process. */
export async function startBed(options: BedOptions = {}): Promise<OwnedBed> {
  const plan = await prepareBed(options);
  if (plan.notice) say(plan.notice);
  const name = options.name ?? randomBytes(4).toString("hex");
  const { isolated, nodes, apart } = plan;
  const bed = new Bed({ name, isolated, nodes, apart, oldest: oldestCluster(), ports: await choosePorts(plan) });
  const ownership = takeOwnership(bed);
  try {
    await startEverything(bed, plan, options);
  } catch (error) {
    ownership.stop();
    throw error;
  }
  bed.publish();
  return { bed, ...ownership };
}

/** From the environment, so that the private beds of tests follow the shared one. */
function oldestCluster(): ClusterName | undefined {
  const wanted = process.env.TWINLET_BED_OLDEST;
  const cluster = usualClusters.find((name) => name === wanted);
  if (wanted && !cluster) throw new BedError(`TWINLET_BED_OLDEST is consumer or provider, not "${wanted}"`);
  return cluster;
}

async function startEverything(bed: Bed, plan: Plan, options: BedOptions): Promise<void> {
  const showsCallers = bed.apart || !!options.showsCallers;
  if (bed.isolated) await createNetwork(bed);
  await allFinished([
    ...(bed.isolated ? [startGateway(bed, plan.clusters)] : []),
    ...plan.clusters.map((cluster) => startApiServer(bed, cluster, options)),
    ...bed.nodes.map((node) => startRuntime(bed, node, showsCallers)),
  ]);
  await allFinished([
    ...plan.clusters.map((cluster) => startControllers(bed, cluster)),
    ...(bed.runsContainers ? bed.nodes.map((node) => startKubelet(bed, node)) : [startSimulatedNodes(bed, "provider")]),
    ...(bed.apart ? bed.nodes.map((node) => startDns(bed, node)) : []),
    ...(options.homeNode ? [startSimulatedNodes(bed, "consumer")] : []),
    ...(options.third ? [startSimulatedNodes(bed, "third")] : []),
  ]);
  if (plan.kubeProxy) await allFinished(bed.nodes.map((node) => startKubeProxy(bed, node, showsCallers)));
  if (plan.metricsServer) await allFinished(usualClusters.map((cluster) => startMetricsServer(bed, cluster)));
}

/** Unlike Promise.all, leaves no step running after a failure, which could start a process behind the teardown. */
async function allFinished(steps: readonly Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(steps)) if (outcome.status === "rejected") throw outcome.reason;
}

async function choosePorts({ isolated }: Plan): Promise<BedDescription["ports"]> {
  const ports: Partial<Record<ClusterName, Record<Side, number>>> = {};
  for (const cluster of clusterNames) {
    const outside = await freePort();
    ports[cluster] = { outside, inside: isolated ? clusters[cluster].port : outside };
  }
  return ports as BedDescription["ports"];
}
