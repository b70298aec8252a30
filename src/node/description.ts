import { agentRecordOf, nextRecord, type AgentRecord } from "../api/agent-record.ts";
import {
  defaultPlatform,
  labels,
  nodeLabels,
  records,
  usualNodeLabels,
  virtualNodeTaint,
  virtualNodeType,
} from "../api/names.ts";
import { tunnelCondition, type TunnelStatus } from "../api/tunnel.ts";
import { hasResources } from "../kube/capacity.ts";
import { ownedBy } from "../kube/ensure.ts";
import type { Health } from "../kube/health.ts";
import { fitName, jsonAnnotation, omit } from "../kube/objects.ts";
import { parseQuantity } from "../kube/quantity.ts";
import { nodes } from "../kube/resources.ts";
import { conditionOf, unchangedSince } from "../kube/status.ts";
import { taintText } from "../kube/taints.ts";
import type { Node, NodeCondition, NodeStatus, StringMap, Taint } from "../kube/types.ts";
import { overlapMessage } from "../translate/overlap.ts";
import { timestamp } from "../util/time.ts";

// The Node as it should be, given the Node as it is. Whatever others have put on it stays.

export interface NodeDescription {
  readonly name: string;
  readonly providerId: string;
  readonly labels: StringMap;
  readonly annotations: StringMap;
  readonly taints: readonly Taint[];
  /** Whether it has the taint that keeps pods away unless they ask to be offloaded. */
  readonly hasVirtualNodeTaint: boolean;
  readonly hasStorage: boolean;
  /** Undefined while it is not known, which leaves it as it is. */
  readonly capacity: StringMap | undefined;
  /** What the scheduler may fill, if that is not all of the capacity. */
  readonly allocatable?: StringMap | undefined;
  /** Whether the capacity is what other users leave of a quota, as opposed to all that the provider grants. */
  readonly sharesCapacity: boolean;
  readonly images: NodeStatus["images"];
  readonly address: string;
  readonly port: number;
  readonly version: string;
  /** Undefined while they are not known, which leaves them as they are. */
  readonly features: readonly string[] | undefined;
  readonly health: Health;
  /** The state of Liqo's fabric, or undefined if it is not checked. */
  readonly network: "up" | "down" | undefined;
  /** Undefined if the node has no tunnel. */
  readonly tunnel?: Pick<TunnelStatus, "problem"> | undefined;
  /** Whether to give the Node a `spec.providerID`. */
  readonly claimsProviderId: boolean;
  readonly record: AgentRecord;
  /** For a pool, the agent's own Node. Whoever deletes that one takes the pools away too. */
  readonly owner?: Node;
}

interface Applied {
  labels: string[];
  annotations: string[];
  taints: string[];
}

export function isVirtualNode({ metadata }: Node): boolean {
  return metadata.labels?.[labels.nodeType] === virtualNodeType;
}

export function labelsOf(
  description: Pick<NodeDescription, "name" | "providerId" | "labels" | "hasStorage">,
): StringMap {
  return {
    ...usualNodeLabels,
    ...defaultPlatform,
    [nodeLabels.hostname]: fitName(description.name, 63),
    [labels.remoteClusterId]: description.providerId,
    ...description.labels,
    [labels.nodeType]: virtualNodeType,
    [labels.storageAvailable]: `${description.hasStorage}`,
  };
}

export function describedNode(present: Node, description: NodeDescription): Node {
  const before = jsonAnnotation<Applied>(present, records.applied);
  const ownLabels = labelsOf(description);
  const ownTaints = [...(description.hasVirtualNodeTaint ? [virtualNodeTaint] : []), ...description.taints];
  const applied: Applied = {
    labels: Object.keys(ownLabels).sort(),
    annotations: Object.keys(description.annotations).sort(),
    taints: ownTaints.map(taintText),
  };

  // A taint that someone has taken off stays off, as on a real node: putting it back could evict their pods.
  const added = ownTaints.filter((taint) => !before.taints?.includes(taintText(taint)));
  const sameSlot = (a: Taint, b: Taint): boolean => a.key === b.key && a.effect === b.effect;
  const kept = (present.spec?.taints ?? []).filter(
    (taint) =>
      !added.some((other) => sameSlot(taint, other)) &&
      (!before.taints?.includes(taintText(taint)) || applied.taints.includes(taintText(taint))),
  );
  const taints = [
    ...kept,
    ...added.filter((taint, index) => added.findLastIndex((other) => sameSlot(taint, other)) === index),
  ];
  return {
    ...present,
    metadata: {
      ...present.metadata,
      ...(description.owner && { ownerReferences: ownedBy(nodes, description.owner) }),
      labels: { ...omit(present.metadata.labels, (key) => !!before.labels?.includes(key)), ...ownLabels },
      annotations: {
        ...omit(present.metadata.annotations, (key) => !!before.annotations?.includes(key)),
        ...description.annotations,
        [records.agent]: JSON.stringify(nextRecord(agentRecordOf(present), description.record)),
        [records.applied]: JSON.stringify(applied),
      },
    },
    spec: {
      ...present.spec,
      // It cannot be changed once it is set.
      providerID:
        present.spec?.providerID ?? (description.claimsProviderId ? `twinlet://${description.name}` : undefined),
      taints: taints.length > 0 ? taints : undefined,
    },
  };
}

/**
 * A cloud controller deletes an unready Node whose name is none of its machines', but fails on a provider ID that is
 * not its cloud's. On AWS the controller keeps such a Node anyway, and such an ID would stop the cluster autoscaler.
 */
export function needsProviderId(clouds: ReadonlySet<string>, version: string): boolean {
  return !clouds.has("aws") && !version.includes("-eks-");
}

export function withDescribedStatus(present: Node, description: NodeDescription): Node {
  const status = present.status ?? {};
  const advertised =
    present.metadata.annotations?.[records.resources]?.split(",") ?? Object.keys(status.capacity ?? {});
  const resourceNames = description.capacity ? Object.keys(description.capacity).sort() : advertised;
  const capacity = description.capacity
    ? {
        ...omit(status.capacity, (name) => advertised.includes(name)),
        ...asStored(description.capacity, status.capacity),
      }
    : (status.capacity ?? {});
  const own = conditionsOf(description, capacity, status.conditions ?? []);
  const { address, port, version, features, images } = description;
  const { "kubernetes.io/arch": architecture = "", "kubernetes.io/os": operatingSystem = "" } = labelsOf(description);
  return {
    ...present,
    metadata: {
      ...present.metadata,
      annotations: { ...present.metadata.annotations, [records.resources]: resourceNames.join(",") },
    },
    status: {
      ...status,
      capacity,
      allocatable: description.capacity
        ? { ...capacity, ...asStored(description.allocatable ?? {}, status.allocatable) }
        : (status.allocatable ?? capacity),
      conditions: [
        ...(status.conditions ?? []).filter((other) => !isOurs(other) && !own.some(({ type }) => type === other.type)),
        ...own,
      ],
      // An API server would try a Hostname entry first, and this node's name resolves nowhere.
      addresses: [{ type: "InternalIP", address }],
      daemonEndpoints: { kubeletEndpoint: { Port: port } },
      images,
      nodeInfo: {
        ...{ bootID: "", kernelVersion: "", kubeProxyVersion: "", machineID: "", systemUUID: "" },
        architecture,
        containerRuntimeVersion: `twinlet://${description.providerId}`,
        kubeletVersion: version,
        operatingSystem,
        osImage: "twinlet virtual node",
      },
      ...(features && { declaredFeatures: features.toSorted() }),
    },
  };
}

/** The server rewrites "1024Mi" as "1Gi". Keeping its spelling of an equal amount spares a write in every reconcile. */
function asStored(wanted: StringMap, stored: StringMap = {}): StringMap {
  return Object.fromEntries(
    Object.entries(wanted).map(([name, amount]) => {
      const present = stored[name];
      return [name, present !== undefined && parseQuantity(present) === parseQuantity(amount) ? present : amount];
    }),
  );
}

const networkReason = "LiqoNetworking";
const noRouteReason = "NoRouteNeeded";
const overlapType = "PodRangeOverlap";
const networkDown = "the network between the clusters is down";
const noGrant = "the provider grants no CPU or no memory";

function isOurs({ type, reason = "" }: NodeCondition): boolean {
  const isOurType =
    /^(Ready|(Memory|Disk|PID)Pressure)$/.test(type) || type === overlapType || type === tunnelCondition;
  return isOurType || reason.startsWith(networkReason) || reason === noRouteReason;
}

/** Whether something else, such as a cloud's route controller, keeps pods off the Node for want of a route to it. */
export function isMarkedUnrouted(conditions: readonly NodeCondition[] = []): boolean {
  return conditions.some((each) => each.type === "NetworkUnavailable" && each.status === "True" && !isOurs(each));
}

function networkConditions(
  { network, tunnel, record: { overlap } }: NodeDescription,
  present: NodeCondition[],
): NodeCondition[] {
  const type = "NetworkUnavailable";
  const conditions: NodeCondition[] = [];
  if (network === "down")
    conditions.push({ type, status: "True", reason: `${networkReason}Down`, message: networkDown });
  else if (network === "up")
    conditions.push({ type, status: "False", reason: `${networkReason}Up`, message: "the clusters are connected" });
  else if (isMarkedUnrouted(present) || present.some(({ reason }) => reason === noRouteReason))
    conditions.push({ type, status: "False", reason: noRouteReason, message: "no pod uses this Node's pod range" });
  if (overlap)
    conditions.push({ type: overlapType, status: "True", reason: overlapType, message: overlapMessage(overlap) });
  // The Node stays Ready: its pods run on, and would be evicted otherwise.
  if (tunnel?.problem)
    conditions.push({ type: tunnelCondition, status: "True", reason: "TunnelDown", message: tunnel.problem });
  else if (tunnel)
    conditions.push({
      type: tunnelCondition,
      status: "False",
      reason: "TunnelUp",
      message: "every relay that is needed is connected",
    });
  return conditions;
}

function conditionsOf(description: NodeDescription, capacity: StringMap, present: NodeCondition[]): NodeCondition[] {
  const { health, network, capacity: known, sharesCapacity } = description;
  // A node that others have filled is only full. Were it not Ready, its own pods would be evicted.
  const hasRoom = sharesCapacity ? capacity.cpu !== undefined : hasResources(capacity);
  const lacksGrant = !hasRoom && known !== undefined;
  const pressure = (what: string, relieved: string): NodeCondition => ({
    type: `${what}Pressure`,
    status: lacksGrant ? "True" : "False",
    reason: `RemoteClusterHas${lacksGrant ? `${what}Pressure` : relieved}`,
    message: lacksGrant ? noGrant : "the provider grants resources",
  });

  // A restart while the provider is briefly away gets the same allowance as an outage in mid-run.
  const wasReady = conditionOf(present, "Ready")?.status === "True";
  const unreachable =
    health.state === "up" || (health.state === "unknown" && wasReady)
      ? undefined
      : (health.cause ?? "the provider has not answered yet");
  const noRoom = lacksGrant ? noGrant : "the provider's quota has not been read yet";
  const fault = unreachable ?? (network === "down" ? networkDown : hasRoom ? undefined : noRoom);
  return [
    pressure("Memory", "SufficientMemory"),
    pressure("Disk", "NoDiskPressure"),
    pressure("PID", "NoPIDPressure"),
    ...networkConditions(description, present),
    fault
      ? { type: "Ready", status: "False", reason: "KubeletNotReady", message: fault }
      : { type: "Ready", status: "True", reason: "KubeletReady", message: "twinlet is posting ready status" },
  ].map((condition) => {
    const before = conditionOf(present, condition.type);
    const lastTransitionTime = unchangedSince(present, condition);
    return { ...condition, lastHeartbeatTime: before?.lastHeartbeatTime, lastTransitionTime };
  });
}

/** Dates the conditions that `withDescribedStatus` has set, just before they are written. */
export function withHeartbeat(node: Node, now: number): Node {
  const conditions = node.status?.conditions?.map((condition) =>
    isOurs(condition)
      ? {
          ...condition,
          lastHeartbeatTime: timestamp(now),
          lastTransitionTime: condition.lastTransitionTime ?? timestamp(now),
        }
      : condition,
  );
  return { ...node, status: { ...node.status, conditions } };
}
