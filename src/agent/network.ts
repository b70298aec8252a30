import type { AgentFlags } from "../../cmd/agent/flags.ts";
import type { AgentOptions } from "../../cmd/agent/options.ts";
import type { NetworkMode } from "../api/names.ts";
import type { Cluster } from "../kube/cache.ts";
import { whenReachable } from "../kube/reach.ts";
import type { Fabric } from "../network/liqo-fabric.ts";
import { OverlapWatch, type PodNetworks } from "../network/overlap-watch.ts";
import { surveyHome } from "../network/pod-ranges.ts";
import type { Overlap, RangeFacts } from "../translate/overlap.ts";
import type { Cidr, Remap } from "../util/addresses.ts";
import { messageOf } from "../util/errors.ts";
import { derive, Live } from "../util/live.ts";
import { every } from "../util/time.ts";
import type { Settings } from "./settings/settings.ts";

export const surveyEveryMs = 300_000;

export function networkModeOf(flags: AgentFlags, settings: Pick<Settings, "network">): NetworkMode {
  return flags.network ?? settings.network ?? "routed";
}

/** Liqo v1.2.0 leaves its agent to read the ranges. Later versions pass them as flags. */
export function remapsInForce({ remaps }: AgentOptions, fabric: Fabric): readonly Remap[] {
  if (fabric === "unknown") return remaps;
  if (fabric.state === "none") return [];
  return remaps.length > 0 ? remaps : fabric.remaps;
}

/** Undefined where an overlap does no harm: no address crosses, or a fabric remaps them. */
export function rangeFacts(
  options: AgentOptions,
  settings: Pick<Settings, "network">,
  fabric: Fabric,
): Omit<RangeFacts, "found"> | undefined {
  const { flags, localRemaps } = options;
  const hasFabric = fabric !== "unknown" && fabric.state !== "none";
  if (hasFabric || flags["disable-ip-reflection"] || networkModeOf(flags, settings) === "none") return undefined;
  const declared = { home: flags["local-podcidr"], provider: flags["remote-pod-cidr"] };
  return { declared, localRemaps, remaps: remapsInForce(options, fabric) };
}

/** Resolves once the consumer's ranges are known, so that no twin's address comes home unchecked. */
export async function watchPodNetworks(
  cluster: Cluster,
  options: AgentOptions,
  { settings, fabric, earlier }: { settings: Live<Settings>; fabric: Live<Fabric>; earlier: Overlap | undefined },
): Promise<PodNetworks> {
  const { client, log } = cluster;
  const { signal } = client.transport;
  const home = new Live(await whenReachable(cluster, () => surveyHome(client)));
  void every(surveyEveryMs, signal, () =>
    surveyHome(client).then(
      (survey) => home.set(survey),
      (error: unknown) => log.debug(`cannot list the Nodes: ${messageOf(error)}`),
    ),
  );
  const providerRanges = new Live<readonly Cidr[] | undefined>(undefined);
  const overlap = new OverlapWatch(earlier);
  const facts = (): RangeFacts | undefined => {
    const given = rangeFacts(options, settings.value, fabric.value);
    return given && { ...given, found: { home: home.value.podRanges, provider: providerRanges.value ?? [] } };
  };
  derive([settings, fabric, home, providerRanges], facts, signal).follow((known) => overlap.setFacts(known));
  return { home, providerRanges, overlap };
}
