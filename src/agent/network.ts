import type { Overlap } from "../api/agent-record.ts";
import type { NetworkMode } from "../api/names.ts";
import type { Cluster } from "../kube/cache.ts";
import { whenReachable } from "../kube/reach.ts";
import { startRereading } from "../kube/reread.ts";
import { findHomeApi } from "../network/home-api.ts";
import { watchFabric, type Fabric } from "../network/liqo-fabric.ts";
import { OverlapWatch, type PodNetworks } from "../network/overlap-watch.ts";
import { readHomeNodes, rereadRangesMs } from "../network/pod-ranges.ts";
import type { HomeApi, Network } from "../translate/network.ts";
import { describeOverlap, type RangeFacts } from "../translate/overlap.ts";
import { IsolatedNetwork, RoutedNetwork, TunnelNetwork } from "../translate/routed-network.ts";
import type { Cidr, Remap } from "../util/addresses.ts";
import { derive, Live } from "../util/live.ts";
import type { AgentOptions, NetworkOptions } from "./options.ts";
import type { Settings, SettingsSource } from "./settings/settings.ts";

/** What the agent knows of the network between the clusters. */
export interface NetworkWatch extends PodNetworks {
  /** Translates addresses. */
  readonly current: Live<Network>;
  /** The state of Liqo's fabric, or undefined if the Node's conditions leave it out. */
  readonly fabricState: Live<"up" | "down" | undefined>;
}

export function networkModeOf({ mode }: NetworkOptions, settings: Pick<Settings, "network">): NetworkMode {
  return mode ?? settings.network ?? "routed";
}

/** Liqo v1.2.0 leaves its agent to read the ranges. Later versions pass them as flags. */
function remapsInForce({ remaps }: NetworkOptions, fabric: Fabric): readonly Remap[] {
  if (fabric === "unknown") return remaps;
  if (fabric.state === "none") return [];
  return remaps.length > 0 ? remaps : fabric.remaps;
}

/** Undefined where an overlap does no harm: no address crosses, or a fabric remaps them. */
export function rangesToCheck(
  options: NetworkOptions,
  settings: Pick<Settings, "network">,
  fabric: Fabric,
): Omit<RangeFacts, "found"> | undefined {
  const hasFabric = fabric !== "unknown" && fabric.state !== "none";
  if (hasFabric || !options.reflectsAddresses || networkModeOf(options, settings) !== "routed") return undefined;
  return { declared: options.declared, localRemaps: options.localRemaps, remaps: remapsInForce(options, fabric) };
}

/** Resolves once the consumer's ranges are known, so that no twin's address reaches the consumer unchecked. */
export async function watchNetwork(
  home: Cluster,
  { network: options, isDirect, homeApi: homeApiOptions }: AgentOptions,
  { settings, providerId }: SettingsSource,
  recordedOverlap: Overlap | undefined,
): Promise<NetworkWatch> {
  const { client } = home;
  const { signal } = client.transport;
  const fabric = isDirect ? new Live<Fabric>("unknown") : await watchFabric(home, providerId);
  const readHomeApi = (): Promise<HomeApi | undefined> => {
    const isRemapped = fabric.value !== "unknown" && fabric.value.remaps.length > 0;
    return findHomeApi(client, { ...homeApiOptions, ...(isRemapped && { liqoNamespace: options.liqoNamespace }) });
  };
  const [homeApi, homeNodes] = await Promise.all([
    keepReading(home, "consumer address", 60_000, readHomeApi),
    keepReading(home, "consumer nodes", rereadRangesMs, () => readHomeNodes(client)),
  ]);

  const providerRanges = new Live<readonly Cidr[] | undefined>(undefined);
  const overlap = new OverlapWatch(recordedOverlap);
  const ranges = (): RangeFacts | undefined => {
    const given = rangesToCheck(options, settings.value, fabric.value);
    return given && { ...given, found: { home: homeNodes.value.podRanges, provider: providerRanges.value ?? [] } };
  };
  derive([settings, fabric, homeNodes, providerRanges], ranges, signal).follow((known) => overlap.setRanges(known));

  const fabricState = (): "up" | "down" | undefined => {
    if (fabric.value === "unknown" || fabric.value.state === "none") return undefined;
    return (options.checksFabric ?? settings.value.checksNetwork) ? fabric.value.state : undefined;
  };
  const current = (): Network => {
    const isolation =
      networkModeOf(options, settings.value) === "none"
        ? `the node's network is "none"`
        : overlap.found.value && describeOverlap(overlap.found.value);
    const routes = {
      homeApi: homeApi.value,
      isDown: fabricState() === "down",
      remaps: remapsInForce(options, fabric.value),
      localRemaps: options.localRemaps,
    };
    if (networkModeOf(options, settings.value) === "tunnel")
      return new TunnelNetwork({ remaps: routes.remaps, localRemaps: routes.localRemaps });
    return isolation || !options.reflectsAddresses ? new IsolatedNetwork(routes, isolation) : new RoutedNetwork(routes);
  };
  return {
    home: homeNodes,
    providerRanges,
    overlap,
    fabricState: derive([settings, fabric], fabricState, signal),
    current: derive([settings, fabric, homeApi, overlap.found], current, signal),
  };
}

async function keepReading<T>(
  home: Cluster,
  name: string,
  intervalMs: number,
  read: () => Promise<T>,
): Promise<Live<T>> {
  const live = new Live<T>(await whenReachable(home, read));
  startRereading(home, {
    name,
    intervalMs,
    read: async () => live.set(await read()),
    problem: `cannot read the ${name}`,
  });
  return live;
}
