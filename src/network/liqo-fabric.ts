import type { ForeignCluster } from "../api/foreign-cluster.ts";
import { labels } from "../api/names.ts";
import { foreignClusters } from "../api/resources.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { resource } from "../kube/resources.ts";
import type { KubeObject } from "../kube/types.ts";
import { isCidr, parseCidr, type Remap } from "../util/addresses.ts";
import { Live } from "../util/live.ts";

/** "none" is for a peering that has no fabric. */
export type FabricState = "none" | "up" | "down";

/** The network between the clusters. It is "unknown" as long as there has been no ForeignCluster. */
export type Fabric = "unknown" | { readonly state: FabricState; readonly remaps: readonly Remap[] };

interface Ranges {
  remote?: { cidr?: { pod?: string[]; external?: string[] } };
}

/** The provider's ranges, and in the status those under which Liqo's fabric shows them at home. */
export interface Configuration extends KubeObject {
  spec?: Ranges;
  status?: Ranges;
}

const configurations = resource<Configuration>("networking.liqo.io/v1beta1", "Configuration", "configurations");

export function fabricOf({ status }: ForeignCluster): FabricState {
  const networking = status?.modules?.networking;
  // Until a controller has filled in the status, a fabric may well be on its way.
  if (status?.observedGeneration && !networking?.enabled) return "none";
  const connection = networking?.conditions?.find(({ type }) => type === "NetworkConnectionStatus");
  return connection?.status === "Established" ? "up" : "down";
}

export function remapsOf({ spec, status }: Configuration): Remap[] {
  return (["pod", "external"] as const).flatMap((kind) => {
    const [sources = [], targets = []] = [spec, status].map((each) => each?.remote?.cidr?.[kind]);
    // Lists that do not pair up are still being worked on.
    if (sources.length !== targets.length || ![...sources, ...targets].every(isCidr)) return [];
    return sources
      .map((source, index) => ({ from: parseCidr(source), to: parseCidr(targets[index] ?? source) }))
      .filter(({ from, to }) => to.bits === from.bits && to.prefix <= from.prefix);
  });
}

export async function watchFabric(home: Cluster, providerId: string): Promise<Live<Fabric>> {
  const options = { labelSelector: `${labels.remoteClusterId}=${providerId}`, optional: true };
  const [peers, ranges] = [new Cache(home, foreignClusters, options), new Cache(home, configurations, options)];
  const fabric = new Live<Fabric>("unknown");
  let state: FabricState | undefined;
  let rangesLoaded: Promise<unknown> | undefined;
  const refresh = (): void => {
    const [peer] = peers.list();
    state = peer ? fabricOf(peer) : state === "none" ? "none" : "down";
    if (state !== "none") rangesLoaded ??= ranges.start().settled().catch(ignore);
    fabric.set({ state, remaps: ranges.list().flatMap(remapsOf) });
  };
  for (const cache of [peers, ranges]) cache.onChange(refresh);
  await peers.start().settled();
  await rangesLoaded;
  return fabric;
}

/** A cache fails to settle only when its client ends. */
function ignore(): void {}
