import type { Bed } from "./bed.ts";
import { copyEtcdData, replaceEtcdData } from "./etcd.ts";
import { realNodes, type ClusterName } from "./layout.ts";

export interface Backup {
  /** Restarts the cluster on the backup, and returns once its API server is ready. Containers keep running. */
  restore(): Promise<void>;
}

export async function backUp(bed: Bed, cluster: ClusterName): Promise<Backup> {
  const copy = await copyEtcdData(bed, cluster);
  return { restore: () => whileStopped(bed, cluster, () => replaceEtcdData(bed, cluster, copy)) };
}

/** Stops the API server and the components that cache its objects, as an administrator must for a restore. */
export async function whileStopped(bed: Bed, cluster: ClusterName, action: () => Promise<void>): Promise<void> {
  const clients = clientsOf(bed, cluster).filter((name) => bed.processes.isRunning(name));
  for (const name of [`${cluster}-apiserver`, ...clients]) bed.processes.stop(name);
  await action();
  bed.processes.start(`${cluster}-apiserver`);
  const api = bed.api(cluster);
  await bed.waitFor(`the ${cluster}'s API server`, () => api.tryGet("/readyz"));
  for (const name of clients) bed.processes.start(name);
}

function clientsOf(bed: Bed, cluster: ClusterName): string[] {
  const nodes = bed.nodes.filter((node) => realNodes[node].cluster === cluster);
  return [
    ...["controllers", "scheduler", "kwok", "dns", "metrics"].map((part) => `${cluster}-${part}`),
    ...(cluster === "provider" ? ["kwok"] : []),
    ...nodes.flatMap((node) => [`${node}-kubelet`, `${node}-proxy`]),
  ];
}
