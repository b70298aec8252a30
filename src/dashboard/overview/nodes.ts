import { agentRecordOf, type AgentRecord } from "../../api/agent-record.ts";
import { isReplica } from "../../api/health.ts";
import { labels } from "../../api/names.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { total } from "../../kube/amounts.ts";
import type { Node } from "../../kube/types.ts";
import { isVirtualNode } from "../../node/description.ts";
import { conditionView } from "./conditions.ts";
import { nodeFault, virtualNodeFault } from "./faults.ts";
import { gaugesOf } from "./gauges.ts";
import type { PodSummary } from "./pods.ts";
import { addressOf, groupBy, nodesDenial, sortedBy, watchedKinds, type Snapshot } from "./snapshot.ts";
import type { Health, NamespaceView, NodeView } from "./views.ts";

function healthOf(node: Node | undefined, virtualNode: VirtualNode | undefined, mayReadNodes: boolean): Health {
  const isUnknown = !node && !mayReadNodes;
  const fault = (node && nodeFault(node)) ?? (virtualNode && virtualNodeFault(virtualNode, node));
  if (fault && !(isUnknown && !virtualNode?.status)) return { tone: fault.tone, status: fault.reason };
  if (!node) return { tone: "plain", status: isUnknown ? "Unknown" : "No Node" };
  return node.spec?.unschedulable ? { tone: "warn", status: "Cordoned" } : { tone: "good", status: "Ready" };
}

function modeOf(node: Node | undefined, virtualNode: VirtualNode | undefined): NodeView["mode"] {
  if (virtualNode) return virtualNode.metadata.labels?.[peeringLabels.sliceName] ? "Peered" : "VirtualNode";
  const { plugin, kubeconfig } = node ? agentRecordOf(node) : {};
  if (plugin) return "Plug-in";
  return kubeconfig && Object.hasOwn(kubeconfig, "path") ? "Direct" : undefined;
}

function namespacesOf(
  pods: readonly PodSummary[],
  maps: readonly NamespaceMap[],
  record: Partial<AgentRecord>,
): NamespaceView[] {
  const byHome = new Map<string, NamespaceView>();
  for (const [home, own] of groupBy(pods, ({ row }) => row.namespace))
    byHome.set(home, { home, twin: own.find(({ row }) => row.twinNamespace)?.row.twinNamespace, pods: own.length });
  // Several namespaces may have one twin, so the list of twins would not show those that have no pods.
  const { namespaces: mapped, twinNamespaces: recorded }: Partial<Record<keyof AgentRecord, unknown>> = record;
  for (const [home, twin] of Object.entries(maps.length === 0 && typeof mapped === "object" ? (mapped ?? {}) : {}))
    byHome.set(home, { home, twin: String(twin), pods: byHome.get(home)?.pods ?? 0 });
  for (const [home, entry] of maps.flatMap(({ status }) => Object.entries(status?.currentMapping ?? {}))) {
    const phase = entry.phase === "Accepted" ? undefined : entry.phase;
    byHome.set(home, { home, twin: entry.remoteNamespace, pods: byHome.get(home)?.pods ?? 0, phase });
  }
  const known = new Set([...byHome.values()].map(({ twin }) => twin));
  const idle = (Array.isArray(recorded) && maps.length === 0 ? recorded.map(String) : []).filter(
    (twin) => !known.has(twin),
  );
  const named = sortedBy(byHome.values(), ({ home = "" }) => home).sort((a, b) => b.pods - a.pods);
  return [...named, ...idle.map((twin) => ({ twin, pods: 0 }))];
}

/** Each Node, and each VirtualNode that has none. */
export function nodeViews(snapshot: Snapshot, isWanted: (name: string, isVirtual: boolean) => boolean): NodeView[] {
  const nodes = new Map(snapshot.nodes.map((each) => [each.metadata.name, each]));
  const virtualNodes = new Map(snapshot.virtualNodes.map((each) => [each.metadata.name, each]));
  const podsOn = groupBy(snapshot.pods, ({ row, cost }) => cost && row.node);
  const mayReadNodes = !nodesDenial(snapshot);
  return [...new Set([...nodes.keys(), ...virtualNodes.keys()])].sort().flatMap((name) => {
    const [node, virtualNode, pods = []] = [nodes.get(name), virtualNodes.get(name), podsOn.get(name)];
    const isVirtual = !node || isVirtualNode(node);
    if (!isWanted(name, isVirtual)) return [];
    const provider = virtualNode?.spec?.clusterID ?? node?.metadata.labels?.[labels.remoteClusterId] ?? name;
    const record = node ? agentRecordOf(node) : {};
    const mode = modeOf(node, virtualNode);
    const maps = snapshot.namespaceMaps.filter(
      (map) =>
        mode !== "Direct" &&
        !isReplica(map) &&
        map.metadata.namespace === (virtualNode?.metadata.namespace ?? record.tenantNamespace) &&
        (map.metadata.labels?.[labels.remoteClusterId] ?? provider) === provider,
    );
    const grant = node?.status?.allocatable ?? virtualNode?.status?.capacity ?? virtualNode?.spec?.resourceQuota?.hard;
    const used = snapshot.podScope === "all" ? total(...pods.flatMap(({ cost }) => cost ?? [])) : undefined;
    return {
      ...healthOf(node, virtualNode, mayReadNodes),
      name,
      provider: isVirtual ? provider : undefined,
      mode,
      registered: !!node,
      virtualNode: virtualNode && addressOf(watchedKinds.virtualNodes, virtualNode),
      version: node?.status?.nodeInfo?.kubeletVersion,
      createdAt: (node ?? virtualNode)?.metadata.creationTimestamp,
      pods: pods.length,
      gauges: gaugesOf(grant, used),
      conditions: node?.status?.conditions?.map(conditionView) ?? [],
      namespaces: record.plugin ? namespacesOf(pods, [], {}) : namespacesOf(pods, maps, record),
    };
  });
}
