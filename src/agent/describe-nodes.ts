import { closedTaint, labels, nodeLabels, records } from "../api/names.ts";
import type { Pool } from "../api/pools.ts";
import { omit } from "../kube/objects.ts";
import type { Node, StringMap, Taint } from "../kube/types.ts";
import type { Mapping } from "../mapping/mapping.ts";
import { needsProviderId, type NodeDescription } from "../node/description.ts";
import { platformIn } from "../translate/machines.ts";
import { nodeLabelValue } from "../translate/metadata.ts";
import type { Agent } from "./agent.ts";
import type { Platform } from "./platform.ts";
import { goneTaint } from "./pools.ts";
import type { ConnectedNode, ProviderConnection } from "./provider-connection.ts";

/** What differs between an agent's nodes from moment to moment. */
export interface NodeState extends Pick<NodeDescription, "name" | "port" | "capacity" | "allocatable"> {
  readonly isClosed: boolean;
}

export interface OwnNodeFacts {
  readonly backend: ConnectedNode;
  readonly connection: ProviderConnection;
  readonly platform: Platform;
  readonly poolNodes: readonly string[];
  readonly mapping: Mapping;
}

const cordonTaint: Taint = { key: "twinlet.dev/agent-cordoned", effect: "NoSchedule" };

export function describeOwnNode(agent: Agent, state: NodeState, facts: OwnNodeFacts): NodeDescription {
  const { options, source, homeId, nodeIp } = agent;
  const { node, kubeconfig } = source.settings.value;
  const { backend, connection, platform, poolNodes, mapping } = facts;
  const { network, health, homeVersion } = connection;
  const additions = backend.additions.value;
  return {
    name: state.name,
    providerId: source.providerId,
    claimsProviderId: needsProviderId(network.home.value.clouds, homeVersion),
    labels: { ...platform.assumed, ...platform.known, ...additions.labels, ...options.node.labels, ...node.labels },
    annotations: { ...options.node.annotations, ...node.annotations },
    taints: [...node.taints, ...(state.isClosed ? [closedTaint] : [])],
    hasVirtualNodeTaint: options.node.tainted,
    record: {
      homeId,
      tenantNamespace: options.tenantNamespace,
      kubeconfig,
      poolNodes: poolNodes.length > 0 ? poolNodes : undefined,
      platform: platform.read,
      twinNamespaces: mapping.targetNamespaces,
      namespaces: sortedMap(mapping.pairs),
      shared: mapping.sharing?.size ? sortedMap([...mapping.sharing]) : undefined,
      overlap: network.overlap.found.value,
      ...additions.record,
    },
    capacity: state.capacity,
    allocatable: state.allocatable,
    sharesCapacity: backend.sharesCapacity,
    images: node.images,
    ...(additions.tunnel?.kubeletAddress ?? { address: nodeIp, port: state.port }),
    tunnel: additions.tunnel,
    version: homeVersion,
    features: backend.features.value,
    health: health.value,
    network: network.fabricState.value,
    hasStorage: additions.hasStorage,
  };
}

/** In one order, so that a restart does not rewrite the record. */
function sortedMap(pairs: [string, string][]): StringMap {
  return Object.fromEntries(pairs.sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** A pool's node is like the agent's own, described with the pool's state. `owner` is the agent's own Node. */
export function describePoolNode(
  like: NodeDescription,
  owner: Node,
  pool: Pool | undefined,
  isGone: boolean,
): NodeDescription {
  const { homeId, tenantNamespace, twinNamespaces, overlap } = like.record;
  // A pod that asks for the pool gets it with no toleration, and any other goes there last.
  const reserved = pool?.taints.map(({ key, value }): Taint => ({ key, value, effect: "PreferNoSchedule" })) ?? [];
  return {
    ...like,
    owner,
    labels: {
      ...pool?.labels,
      // The provider must not change a label that the consumer has given its nodes.
      ...omit(like.labels, (key) => key === nodeLabels.hostname),
      ...(pool && { ...platformIn(pool.labels), [pool.key]: pool.value }),
      [labels.keptBy]: nodeLabelValue(owner.metadata.name),
    },
    annotations: { ...like.annotations, ...(pool && { [records.pool]: JSON.stringify(pool) }) },
    taints: [
      ...reserved,
      ...like.taints,
      ...(isGone ? [goneTaint] : []),
      ...(owner.spec?.unschedulable ? [cordonTaint] : []),
    ],
    record: { homeId, tenantNamespace, twinNamespaces, overlap },
  };
}
