import { agentRecordOf } from "../../api/agent-record.ts";
import { isReplica, peerIdOf } from "../../api/health.ts";
import { labels } from "../../api/names.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import type { Quota } from "../../api/quota.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import { amountsOf } from "../../kube/amounts.ts";
import { isVirtualNode } from "../../node/description.ts";
import { addressOf, groupBy, sortedBy, watchedKinds as kinds, type Facts } from "./facts.ts";
import { peeringFault, sliceFault } from "./faults.ts";
import { gaugesOf, readable } from "./gauges.ts";
import { nodeViews } from "./nodes.ts";
import { stuckIn } from "./stuck.ts";
import type { ConsumerView, Health, Overview, PeerView, ProviderView, ShareView, Stuck } from "./views.ts";

const mostStuck = 100;

function idsOf(facts: Facts, role: string, ...others: Iterable<string>[]): string[] {
  const peers = facts.foreignClusters.filter(({ status }) => status?.role?.includes(role));
  return [...new Set([...peers.map(peerIdOf), ...others.flatMap((ids) => [...ids])])].sort();
}

/** A peer is as well as its peering, and then as its nodes or shares. */
function peerView(facts: Facts, id: string, parts: readonly Health[], pods: number): PeerView {
  const peer = facts.foreignClusters.find((each) => peerIdOf(each) === id);
  const view = { id, pods, foreignCluster: peer && addressOf(kinds.foreignClusters, peer) };
  const fault = peer && peeringFault(peer);
  if (fault) return { ...view, tone: fault.tone, status: fault.reason };
  const known = parts.filter(({ tone }) => tone !== "plain");
  const [unwell] = known.filter(({ tone }) => tone !== "good");
  if (!unwell)
    return peer || known.length > 0
      ? { ...view, tone: "good", status: "Healthy" }
      : { ...view, tone: "plain", status: "Health unknown" };
  const isAlike = known.every(({ status }) => status === unwell.status);
  return { ...view, tone: isAlike ? unwell.tone : "warn", status: isAlike ? unwell.status : "Degraded" };
}

function sliceHealth(slice: ResourceSlice | undefined, quota?: Quota): Health {
  const fault = slice && sliceFault(slice);
  if (fault) return { tone: fault.tone, status: fault.reason };
  const isCordoned = slice?.status?.cordoned || quota?.spec.cordoned;
  return isCordoned ? { tone: "warn", status: "Cordoned" } : { tone: "good", status: "Granted" };
}

function providersOf(facts: Facts): ProviderView[] {
  const nodes = groupBy(
    nodeViews(facts, (_name, isVirtual) => isVirtual),
    ({ provider }) => provider,
  );
  const slices = groupBy(facts.resourceSlices, (slice) =>
    isReplica(slice) ? undefined : slice.spec?.providerClusterID,
  );
  return idsOf(facts, "Provider", nodes.keys()).map((id) => {
    const own = nodes.get(id) ?? [];
    const unwell = (slices.get(id) ?? []).map((slice) => sliceHealth(slice)).filter(({ tone }) => tone !== "good");
    const pods = own.reduce((sum, node) => sum + node.pods, 0);
    return { ...peerView(facts, id, [...own, ...unwell], pods), nodes: own };
  });
}

function shareView(name: string, slice: ResourceSlice | undefined, quota: Quota | undefined): ShareView {
  const used = readable(() => amountsOf(quota?.status?.used ?? slice?.status?.used));
  return {
    ...sliceHealth(slice, quota),
    name,
    slice: slice && addressOf(kinds.resourceSlices, slice),
    quota: quota && addressOf(kinds.quotas, quota),
    gauges: gaugesOf(quota?.spec.resources ?? slice?.status?.resources, used),
  };
}

function consumersOf(facts: Facts): ConsumerView[] {
  const slices = groupBy(
    facts.resourceSlices.filter(isReplica),
    ({ metadata }) => metadata.labels?.[peeringLabels.originId],
  );
  const quotas = groupBy(facts.quotas, ({ metadata }) => metadata.labels?.[labels.remoteClusterId]);
  // A Direct consumer leaves no other trace than its twins.
  const twins = groupBy(facts.pods, ({ row }) => row.consumer);
  return idsOf(facts, "Consumer", slices.keys(), quotas.keys(), twins.keys()).map((id) => {
    const sliceNamed = new Map(slices.get(id)?.map((slice) => [slice.metadata.name, slice]));
    const quotaNamed = new Map(
      quotas.get(id)?.map((quota) => [quota.metadata.labels?.[peeringLabels.sliceName] ?? quota.metadata.name, quota]),
    );
    const names = [...new Set([...sliceNamed.keys(), ...quotaNamed.keys()])].sort();
    const shares = names.map((name) => shareView(name, sliceNamed.get(name), quotaNamed.get(name)));
    return { ...peerView(facts, id, shares, twins.get(id)?.filter(({ cost }) => cost).length ?? 0), shares };
  });
}

function homeOf(facts: Facts, stuck: readonly Stuck[]): Overview["home"] {
  const real = new Set(facts.nodes.filter((node) => !isVirtualNode(node)).map(({ metadata }) => metadata.name));
  const ids = new Set(
    facts.configMaps.length > 0
      ? facts.configMaps.map(({ data }) => data?.CLUSTER_ID)
      : facts.nodes.flatMap((node) => agentRecordOf(node).homeId ?? []),
  );
  const isWhole = facts.podScope === "all" && facts.missing.length === 0;
  const calm: Health = isWhole ? { tone: "good", status: "Healthy" } : { tone: "plain", status: "Partly known" };
  return {
    ...(stuck.length > 0 ? { tone: "warn", status: "Needs attention" } : calm),
    id: ids.size === 1 ? [...ids].join() || undefined : undefined,
    nodes: real.size,
    pods: facts.pods.filter(({ cost }) => cost).length,
  };
}

export function overviewOf(facts: Facts): Overview {
  const stuck = stuckIn(facts);
  return {
    home: homeOf(facts, stuck),
    stuck: stuck.slice(0, mostStuck),
    moreStuck: Math.max(stuck.length - mostStuck, 0),
    providers: providersOf(facts),
    consumers: consumersOf(facts),
    missing: sortedBy(facts.missing, ({ what }) => what),
    podScope: facts.podScope,
  };
}
