import type { NetworkMode } from "../../src/api/names.ts";
import type { Cidr } from "../../src/kube/addresses.ts";
import type { Cluster } from "../../src/kube/cache.ts";
import { messageOf } from "../../src/kube/errors.ts";
import { derive, Live } from "../../src/kube/live.ts";
import { whenReachable } from "../../src/kube/reach.ts";
import { every } from "../../src/kube/time.ts";
import { surveyHome } from "../../src/settings/cluster-survey.ts";
import type { Fabric } from "../../src/settings/network.ts";
import { OverlapWatch, type PodNetworks } from "../../src/settings/overlap-watch.ts";
import type { Settings } from "../../src/settings/settings.ts";
import type { Overlap, RangeFacts } from "../../src/translate/overlap.ts";
import type { Peering } from "../../src/translate/peering.ts";
import type { AgentFlags } from "./flags.ts";
import type { AgentOptions } from "./options.ts";

export const surveyEveryMs = 300_000;

export function networkModeOf(flags: AgentFlags, settings: Pick<Settings, "network">): NetworkMode {
  return flags.network ?? settings.network ?? "routed";
}

/** Liqo v1.2.0 leaves its agent to read the ranges. Later versions pass them as flags. */
export function remapsInForce({ remaps }: AgentOptions, fabric: Fabric): Peering["remaps"] {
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
