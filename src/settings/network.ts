import type { ForeignCluster } from "../api/foreign-cluster.ts";
import { labels } from "../api/names.ts";
import { foreignClusters } from "../api/resources.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { Live } from "../kube/live.ts";

/** Of the fabric between the clusters. "unknown" is with no ForeignCluster, and "none" is one that has no fabric. */
export type Fabric = "unknown" | "none" | "up" | "down";

export function fabricOf({ status }: ForeignCluster): Fabric {
  const networking = status?.modules?.networking;
  // Until a controller has filled in the status, a fabric may well be on its way.
  if (status?.observedGeneration && !networking?.enabled) return "none";
  const connection = networking?.conditions?.find(({ type }) => type === "NetworkConnectionStatus");
  return connection?.status === "Established" ? "up" : "down";
}

export async function watchFabric(home: Cluster, providerId: string): Promise<Live<Fabric>> {
  const labelSelector = `${labels.remoteClusterId}=${providerId}`;
  const cache = new Cache(home, foreignClusters, { labelSelector, optional: true });
  const fabric = new Live<Fabric>("unknown");
  cache.onChange(() => {
    const [found] = cache.list();
    fabric.set(found ? fabricOf(found) : fabric.value === "none" ? "none" : "down");
  });
  await cache.start().settled();
  return fabric;
}
