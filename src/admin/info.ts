import type { ForeignCluster } from "../api/foreign-cluster.ts";
import { peeringLabels } from "../api/peering-names.ts";
import type { ResourceSlice } from "../api/resource-slice.ts";
import { foreignClusters, resourceSlices, tenants, virtualNodes } from "../api/resources.ts";
import type { VirtualNode } from "../api/virtual-node.ts";
import { isRecord } from "../kube/objects.ts";
import { leases } from "../kube/resources.ts";
import { InputError } from "../util/errors.ts";
import type { Side } from "./side.ts";
import { isAccepted } from "./slices.ts";
import { findTenantNamespace } from "./tenant-namespace.ts";
import { troubleOf } from "./virtual-nodes.ts";

export type Summary = Awaited<ReturnType<typeof summary>>;
export type PeerReport = Awaited<ReturnType<typeof peerReport>>;

type Health = "Healthy" | "Unhealthy" | "Disabled";

export async function summary(side: Side) {
  const clusterID = await side.clusterId();
  const {
    holderIdentity,
    renewTime = "",
    leaseDurationSeconds = 0,
  } = (await side.find(leases, "twinlet-controller", side.namespace))?.spec ?? {};
  const healthy = Boolean(holderIdentity) && Date.now() < Date.parse(renewTime) + leaseDurationSeconds * 1000;
  const peers = (await side.list(foreignClusters)).map((peer) => ({
    clusterID: idOf(peer),
    role: peer.status?.role ?? "Unknown",
    authenticationStatus: healthOf(peer, "authentication"),
    offloadingStatus: healthOf(peer, "offloading"),
  }));
  return {
    local: { clusterID },
    health: { healthy, leader: healthy ? holderIdentity : undefined },
    peerings: { peers },
  };
}

/** With no IDs, all peers. */
export async function peerReports(side: Side, ids: string[]): Promise<Record<string, PeerReport>> {
  const peers = await side.list(foreignClusters);
  const unknown = ids.find((id) => !peers.some((peer) => idOf(peer) === id));
  if (unknown)
    throw new InputError(`there is no peer ${unknown}; the peers are: ${peers.map(idOf).join(", ") || "none"}`);
  const chosen = peers.filter((peer) => ids.length === 0 || ids.includes(idOf(peer)));
  return Object.fromEntries(
    await Promise.all(chosen.map(async (peer) => [idOf(peer), await peerReport(side, peer)] as const)),
  );
}

async function peerReport(side: Side, peer: ForeignCluster) {
  const { status } = peer;
  const namespace = (await findTenantNamespace(side, idOf(peer)))?.metadata.name;
  const [slices, nodes, [tenant]] = namespace
    ? await Promise.all([
        side.list(resourceSlices, { namespace }),
        side.list(virtualNodes, { namespace }),
        side.list(tenants, { namespace }),
      ])
    : [[], [], []];
  return {
    info: {
      clusterID: idOf(peer),
      role: status?.role ?? "Unknown",
      tenantNamespace: namespace,
      tenantCondition: tenant?.spec?.tenantCondition,
      alerts: alertsIn(status?.conditions),
    },
    authentication: {
      status: healthOf(peer, "authentication"),
      alerts: alertsIn(status?.modules?.authentication.conditions),
      apiServerAddr: status?.apiServerUrl,
      resourceSlices: slices.map(sliceReport),
    },
    offloading: {
      status: healthOf(peer, "offloading"),
      alerts: alertsIn(status?.modules?.offloading.conditions),
      virtualNodes: nodes.map(nodeReport),
    },
  };
}

function sliceReport({ metadata, status }: ResourceSlice) {
  return {
    name: metadata.name,
    action: metadata.labels?.[peeringLabels.replicated] === "true" ? "Providing" : "Consuming",
    accepted: isAccepted(status),
    cordoned: status?.cordoned ?? false,
    message: status?.conditions?.find((condition) => condition.status === "Denied")?.message ?? status?.message,
    resources: status?.resources ?? {},
    used: status?.used ?? {},
  };
}

function nodeReport(node: VirtualNode) {
  const message = node.status?.conditions?.length ? troubleOf(node) : "no controller has served it yet";
  return {
    name: node.metadata.name,
    status: message ? "Unhealthy" : "Healthy",
    message,
    secret: node.spec?.kubeconfigSecretRef?.name,
    resources: node.status?.capacity ?? node.spec?.resourceQuota?.hard ?? {},
  };
}

const idOf = ({ metadata, spec }: ForeignCluster): string => spec?.clusterID ?? metadata.name;

function healthOf({ status }: ForeignCluster, name: "authentication" | "offloading"): Health {
  const module = status?.modules?.[name];
  if (!module?.enabled) return "Disabled";
  return alertsIn(module.conditions).length > 0 ? "Unhealthy" : "Healthy";
}

export function alertsIn(
  conditions: readonly { type: string; status: string; message?: string | undefined }[] = [],
): string[] {
  return conditions
    .filter(({ status }) => !["Ready", "Established", "None"].includes(status))
    .map(({ type, status, message }) => `${type} is ${status}${message ? `: ${message}` : ""}`);
}

/** Follows a dotted path, in any case. A key may itself hold dots, as `nvidia.com/gpu` does. */
export function valueAt(value: unknown, path: string): unknown {
  if (path === "") return value;
  const entries = isRecord(value) || Array.isArray(value) ? Object.entries(value) : [];
  const found = entries.find(([key]) => `${path}.`.toLowerCase().startsWith(`${key}.`.toLowerCase()));
  if (found) return valueAt(found[1], path.slice(found[0].length + 1));
  throw new InputError(
    `--get: there is no field ${path}; there are: ${entries.map(([key]) => key).join(", ") || "none"}`,
  );
}
