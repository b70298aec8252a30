import { labels, virtualNodeType } from "../api/names.ts";
import type { Client } from "../kube/client.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { isFinished } from "../kube/pods.ts";
import { nodes, pathOf, pods } from "../kube/resources.ts";
import type { Node, Pod, PodStatus } from "../kube/types.ts";
import { addressRange, isCidr, parseCidr, type Cidr } from "../util/addresses.ts";

// What a cluster's real Nodes say about its network. They are listed now and then, not watched: there may be thousands.

export interface HomeNodes {
  readonly podRanges: readonly Cidr[];
  /** Each Node's address. A provider on these same machines shares their pod network, so equal ranges are no overlap. */
  readonly machines: ReadonlyMap<string, string | undefined>;
  readonly zones: ReadonlySet<string>;
  /** The schemes of the Nodes' provider IDs, such as "aws". */
  readonly clouds: ReadonlySet<string>;
}

export const zoneLabel = "topology.kubernetes.io/zone";

export const rereadRangesMs = 300_000;

export const realNodes = { labelSelector: `${labels.nodeType}!=${virtualNodeType}` };
const sampledNamespaces = 3;
const sampledPods = 20;

function internalAddressOf({ status }: Node): string | undefined {
  return status?.addresses?.find(({ type }) => type === "InternalIP")?.address;
}

function isAtHome({ machines }: Pick<HomeNodes, "machines">, nodeName = "", address: string | undefined): boolean {
  return address !== undefined && machines.get(nodeName) === address;
}

function podRangesOf({ spec }: Node): Cidr[] {
  return (spec?.podCIDRs ?? []).filter(isCidr).map(parseCidr);
}

/** It is empty if the credential may not list Nodes. */
export async function readHomeNodes(client: Client): Promise<HomeNodes> {
  const found = {
    podRanges: [] as Cidr[],
    machines: new Map<string, string | undefined>(),
    zones: new Set<string>(),
    clouds: new Set<string>(),
  };
  const add = (node: Node): void => {
    found.podRanges.push(...podRangesOf(node));
    found.machines.set(node.metadata.name, internalAddressOf(node));
    const zone = node.metadata.labels?.[zoneLabel];
    if (zone) found.zones.add(zone);
    const [cloud] = node.spec?.providerID?.split(":") ?? [];
    if (cloud) found.clouds.add(cloud);
  };
  await ignoreStatus(client.each(nodes, realNodes, add), 403);
  return found;
}

/** The addresses that a pod on the provider holds in that cluster's own pod network. */
export function providerAddressesOf({ metadata, spec, status }: Pod, home: Pick<HomeNodes, "machines">): string[] {
  // The address of a terminating pod may already belong to another.
  if (metadata.deletionTimestamp || spec.hostNetwork || isAtHome(home, spec.nodeName, status?.hostIP)) return [];
  return heldAddresses(status);
}

/** The pod's IP addresses, or none once it has finished and released them. A plug-in may set only `podIP`. */
export function heldAddresses(status: PodStatus = {}): string[] {
  if (isFinished(status)) return [];
  return status.podIPs?.map(({ ip }) => ip) ?? (status.podIP ? [status.podIP] : []);
}

/** The pod ranges of the provider's Nodes. Few credentials may list those, so a few pods' addresses stand in for them. */
export async function readProviderRanges(
  client: Client,
  namespaces: Iterable<string>,
  home: HomeNodes,
): Promise<Cidr[]> {
  const ranges: Cidr[] = [];
  const add = (node: Node): void => {
    if (!isAtHome(home, node.metadata.name, internalAddressOf(node))) ranges.push(...podRangesOf(node));
  };
  // A gateway may refuse this in a way of its own. If the provider is down, the next requests fail too.
  await client.each(nodes, realNodes, add).catch(() => undefined);
  if (ranges.length > 0) return ranges;

  const pages = [...namespaces].slice(0, sampledNamespaces).map((namespace) => {
    const path = pathOf(pods, { namespace }, { limit: sampledPods });
    return ignoreStatus(client.request<{ items: Pod[] | null }>({ method: "GET", path }), 403);
  });
  return (await Promise.all(pages))
    .flatMap((page) => page?.items ?? [])
    .flatMap((pod) => providerAddressesOf(pod, home))
    .flatMap((address) => addressRange(address) ?? []);
}
