import { offloadings } from "../../src/api/resources.ts";
import { aPod, bed, type Cluster, eventuallySucceeds } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { consumerId, PeeredClusters, providerId } from "../support/peered-clusters.ts";
import { median, seconds, type Figure } from "./figures.ts";
import { forEach, heartbeats } from "./load.ts";
import { peakMiB, residentMiB } from "./usage.ts";

const namespaceCount = 500;
const [warmUps, samples] = [100, 201];
const rbac = "rbac.authorization.k8s.io";

function memory(peered: PeeredClusters, when: string, read: (pid: number) => number, atMost?: number): Figure[] {
  return (["consumer", "provider"] as const).map((side) => ({
    name: `  the ${side}'s controller, ${when}`,
    value: read(peered.controllers[side].process.pid!),
    unit: "MiB",
    atMost,
  }));
}

/** Like a twin namespace in all but the label that the webhooks select. */
async function unguardedNamespace(provider: Cluster) {
  const namespace = await provider.createNamespace("unguarded", { "pod-security.kubernetes.io/enforce": "baseline" });
  await namespace.create({
    apiVersion: `${rbac}/v1`,
    kind: "RoleBinding",
    metadata: { name: "tenant" },
    roleRef: { apiGroup: rbac, kind: "ClusterRole", name: "twinlet-twin" },
    subjects: [{ apiGroup: rbac, kind: "Group", name: consumerId }],
  });
  return namespace;
}

async function admission(peered: PeeredClusters): Promise<Figure[]> {
  const tenant = await peered.withSecret(`kubeconfig-resourceslice-${providerId}`);
  const namespaces = [(await peered.offload("guarded")).twin, await unguardedNamespace(peered.provider)];
  const [guarded, unguarded] = namespaces.map(({ namespace }) => ({
    api: tenant.in(namespace!),
    times: [] as number[],
  }));
  // The gate keeps the scheduler and the nodes from competing with the next create for the cores.
  const options = {
    container: { resources: { requests: { cpu: "1m", memory: "1Mi" } } },
    spec: { schedulingGates: [{ name: "bench" }] },
  };
  for (const { api } of [guarded, unguarded]) await eventuallySucceeds(() => api.create(aPod("first", options)));
  for (let index = 0; index < warmUps + samples; index++) {
    for (const { api, times } of [guarded, unguarded])
      times.push(1000 * (await seconds(() => api.create(aPod(`pod-${index}`, options)))));
  }
  const [withHooks, without] = [guarded, unguarded].map(({ times }) => median(times.slice(warmUps)));
  return [
    {
      name: `admission adds to a tenant's create, median of ${samples}`,
      value: withHooks - without,
      unit: "ms",
      atMost: 10,
    },
    { name: "  the create where the webhooks do not apply", value: without, unit: "ms" },
  ];
}

async function offloading({ consumer }: PeeredClusters): Promise<Figure> {
  const names = Array.from({ length: namespaceCount }, (_, index) => `team-${index}`);
  await forEach(names, (name) => consumer.create({ apiVersion: "v1", kind: "Namespace", metadata: { name } }));
  const watch = await observe(consumer, offloadings, "bench=peering");
  const metadata = { name: "offloading", labels: { bench: "peering" } };
  const offloading = { apiVersion: offloadings.apiVersion, kind: offloadings.kind, metadata, spec: {} };
  const value = await seconds(async () => {
    await forEach(names, (name) => consumer.in(name).create(offloading));
    await watch.count(namespaceCount, ({ status }) => status?.offloadingPhase === "Ready");
  });
  watch.stop();
  return { name: `${namespaceCount} namespaces offloaded and Ready`, value, unit: "s", atMost: 60 };
}

export async function measure(): Promise<Figure[]> {
  const peered = new PeeredClusters();
  try {
    await peered.setUp(bed);
    const peering = await seconds(() => peered.peer(["--pods=1000"]));
    await heartbeats(peered.consumer, providerId, 2);
    return [
      { name: "twinlet peer, until the node is Ready", value: peering, unit: "s", atMost: 10 },
      ...memory(peered, "idle", residentMiB, 90),
      ...(await admission(peered)),
      await offloading(peered),
      ...memory(peered, "peak", peakMiB),
    ];
  } catch (error) {
    peered.printLogs();
    throw error;
  } finally {
    await peered.dispose();
  }
}
