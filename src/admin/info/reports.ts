import type { ForeignCluster } from "../../api/foreign-cluster.ts";
import { alertsIn, isReplica, isSliceAccepted, peerIdOf, sliceDenial, virtualNodeProblem } from "../../api/health.ts";
import { names } from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import { foreignClusters, resourceSlices, tenants, virtualNodes } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { isLeaseHeld } from "../../kube/lease.ts";
import { leases } from "../../kube/resources.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { findTenantNamespace } from "../peering/tenant-namespace.ts";

export type Summary = Awaited<ReturnType<typeof summary>>;
export type PeerReport = Awaited<ReturnType<typeof peerReport>>;

type Health = "Healthy" | "Unhealthy" | "Disabled";

export async function summary(cluster: AdminCluster) {
  const clusterID = await cluster.clusterId();
  const lease = await cluster.find(leases, names.controllerLease, cluster.controllerNamespace);
  const healthy = isLeaseHeld(lease, Date.now());
  const peers = (await cluster.list(foreignClusters)).map((peer) => ({
    clusterID: peerIdOf(peer),
    role: peer.status?.role ?? "Unknown",
    authenticationStatus: healthOf(peer, "authentication"),
    offloadingStatus: healthOf(peer, "offloading"),
  }));
  return {
    local: { clusterID },
    health: { healthy, leader: healthy ? lease?.spec?.holderIdentity : undefined },
    peerings: { peers },
  };
}

/** With no IDs, all peers. */
export async function peerReports(cluster: AdminCluster, ids: string[]): Promise<Record<string, PeerReport>> {
  const peers = await cluster.list(foreignClusters);
  const unknown = ids.find((id) => !peers.some((peer) => peerIdOf(peer) === id));
  if (unknown)
    throw new InputError(`there is no peer ${unknown}; the peers are: ${peers.map(peerIdOf).join(", ") || "none"}`);
  const chosen = peers.filter((peer) => ids.length === 0 || ids.includes(peerIdOf(peer)));
  return Object.fromEntries(
    await Promise.all(chosen.map(async (peer) => [peerIdOf(peer), await peerReport(cluster, peer)] as const)),
  );
}

async function peerReport(cluster: AdminCluster, peer: ForeignCluster) {
  const { status } = peer;
  const namespace = (await findTenantNamespace(cluster, peerIdOf(peer)))?.metadata.name;
  const [slices, nodes, [tenant]] = namespace
    ? await Promise.all([
        cluster.list(resourceSlices, { namespace }),
        cluster.list(virtualNodes, { namespace }),
        cluster.list(tenants, { namespace }),
      ])
    : [[], [], []];
  return {
    info: {
      clusterID: peerIdOf(peer),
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

function sliceReport(slice: ResourceSlice) {
  const { metadata, status } = slice;
  return {
    name: metadata.name,
    action: isReplica(slice) ? "Providing" : "Consuming",
    accepted: isSliceAccepted(status),
    cordoned: status?.cordoned ?? false,
    message: sliceDenial(status)?.message ?? status?.message,
    resources: status?.resources ?? {},
    used: status?.used ?? {},
  };
}

function nodeReport(node: VirtualNode) {
  const message = node.status?.conditions?.length ? virtualNodeProblem(node) : "no controller has served it yet";
  return {
    name: node.metadata.name,
    status: message ? "Unhealthy" : "Healthy",
    message,
    secret: node.spec?.kubeconfigSecretRef?.name,
    resources: node.status?.capacity ?? node.spec?.resourceQuota?.hard ?? {},
  };
}

function healthOf({ status }: ForeignCluster, name: "authentication" | "offloading"): Health {
  const module = status?.modules?.[name];
  if (!module?.enabled) return "Disabled";
  return alertsIn(module.conditions).length > 0 ? "Unhealthy" : "Healthy";
}
