import { agentRecordOf } from "../../api/agent-record.ts";
import { isReplica, peerIdOf } from "../../api/health.ts";
import { labels } from "../../api/names.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import type { Quota } from "../../api/quota.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import { amountsOf } from "../../kube/amounts.ts";
import { isVirtualNode } from "../../node/description.ts";
import { peeringFault, sliceFault } from "./faults.ts";
import { gaugesOf, orNoAmounts } from "./gauges.ts";
import { nodeViews } from "./nodes.ts";
import { addressOf, groupBy, sortedBy, watchedKinds as kinds, type Snapshot } from "./snapshot.ts";
import { stuckIn } from "./stuck.ts";
import type { ConsumerView, Health, Overview, PeerView, ProviderView, ShareView, Stuck } from "./views.ts";

const mostStuck = 100;

function idsOf(snapshot: Snapshot, role: string, ...others: Iterable<string>[]): string[] {
  const peers = snapshot.foreignClusters.filter(({ status }) => status?.role?.includes(role));
  return [...new Set([...peers.map(peerIdOf), ...others.flatMap((ids) => [...ids])])].sort();
}

/** A peer's health is that of its ForeignCluster or, if that has no fault, of its nodes or slices. */
function peerView(snapshot: Snapshot, id: string, parts: readonly Health[], pods: number): PeerView {
  const peer = snapshot.foreignClusters.find((each) => peerIdOf(each) === id);
  const view = { id, pods, foreignCluster: peer && addressOf(kinds.foreignClusters, peer) };
  const fault = peer && peeringFault(peer);
  if (fault) return { ...view, tone: fault.tone, status: fault.reason };
  const known = parts.filter(({ tone }) => tone !== "plain");
  const [unhealthy] = known.filter(({ tone }) => tone !== "good");
  if (!unhealthy)
    return peer || known.length > 0
      ? { ...view, tone: "good", status: "Healthy" }
      : { ...view, tone: "plain", status: "Health unknown" };
  const isAlike = known.every(({ status }) => status === unhealthy.status);
  return { ...view, tone: isAlike ? unhealthy.tone : "warn", status: isAlike ? unhealthy.status : "Degraded" };
}

function sliceHealth(slice: ResourceSlice | undefined, quota?: Quota): Health {
  const fault = slice && sliceFault(slice);
  if (fault) return { tone: fault.tone, status: fault.reason };
  const isCordoned = slice?.status?.cordoned || quota?.spec.cordoned;
  return isCordoned ? { tone: "warn", status: "Cordoned" } : { tone: "good", status: "Granted" };
}

function providersOf(snapshot: Snapshot): ProviderView[] {
  const nodes = groupBy(
    nodeViews(snapshot, (_name, isVirtual) => isVirtual),
    ({ provider }) => provider,
  );
  const slices = groupBy(snapshot.resourceSlices, (slice) =>
    isReplica(slice) ? undefined : slice.spec?.providerClusterID,
  );
  return idsOf(snapshot, "Provider", nodes.keys()).map((id) => {
    const own = nodes.get(id) ?? [];
    const unhealthy = (slices.get(id) ?? []).map((slice) => sliceHealth(slice)).filter(({ tone }) => tone !== "good");
    const pods = own.reduce((sum, node) => sum + node.pods, 0);
    return { ...peerView(snapshot, id, [...own, ...unhealthy], pods), nodes: own };
  });
}

function shareView(name: string, slice: ResourceSlice | undefined, quota: Quota | undefined): ShareView {
  const used = orNoAmounts(() => amountsOf(quota?.status?.used ?? slice?.status?.used));
  return {
    ...sliceHealth(slice, quota),
    name,
    slice: slice && addressOf(kinds.resourceSlices, slice),
    quota: quota && addressOf(kinds.quotas, quota),
    gauges: gaugesOf(quota?.spec.resources ?? slice?.status?.resources, used),
  };
}

function consumersOf(snapshot: Snapshot): ConsumerView[] {
  const slices = groupBy(
    snapshot.resourceSlices.filter(isReplica),
    ({ metadata }) => metadata.labels?.[peeringLabels.originId],
  );
  const quotas = groupBy(snapshot.quotas, ({ metadata }) => metadata.labels?.[labels.remoteClusterId]);
  // A Direct consumer leaves no other trace than its twins.
  const twins = groupBy(snapshot.pods, ({ row }) => row.consumer);
  return idsOf(snapshot, "Consumer", slices.keys(), quotas.keys(), twins.keys()).map((id) => {
    const sliceNamed = new Map(slices.get(id)?.map((slice) => [slice.metadata.name, slice]));
    const quotaNamed = new Map(
      quotas.get(id)?.map((quota) => [quota.metadata.labels?.[peeringLabels.sliceName] ?? quota.metadata.name, quota]),
    );
    const names = [...new Set([...sliceNamed.keys(), ...quotaNamed.keys()])].sort();
    const shares = names.map((name) => shareView(name, sliceNamed.get(name), quotaNamed.get(name)));
    return { ...peerView(snapshot, id, shares, twins.get(id)?.filter(({ cost }) => cost).length ?? 0), shares };
  });
}

function homeOf(snapshot: Snapshot, stuck: readonly Stuck[]): Overview["home"] {
  const real = new Set(snapshot.nodes.filter((node) => !isVirtualNode(node)).map(({ metadata }) => metadata.name));
  const ids = new Set(
    snapshot.configMaps.length > 0
      ? snapshot.configMaps.map(({ data }) => data?.CLUSTER_ID)
      : snapshot.nodes.flatMap((node) => agentRecordOf(node).homeId ?? []),
  );
  const isWhole = snapshot.podScope === "all" && snapshot.missing.length === 0;
  const usual: Health = isWhole ? { tone: "good", status: "Healthy" } : { tone: "plain", status: "Partly known" };
  return {
    ...(stuck.length > 0 ? { tone: "warn", status: "Needs attention" } : usual),
    id: ids.size === 1 ? [...ids].join() || undefined : undefined,
    nodes: real.size,
    pods: snapshot.pods.filter(({ cost }) => cost).length,
  };
}

export function overviewOf(snapshot: Snapshot): Overview {
  const stuck = stuckIn(snapshot);
  return {
    home: homeOf(snapshot, stuck),
    stuck: stuck.slice(0, mostStuck),
    moreStuck: Math.max(stuck.length - mostStuck, 0),
    providers: providersOf(snapshot),
    consumers: consumersOf(snapshot),
    missing: sortedBy(snapshot.missing, ({ what }) => what),
    podScope: snapshot.podScope,
  };
}
