import { nodeLabels } from "../api/names.ts";
import type { Machine } from "../api/pools.ts";
import type { OffloadingPatch } from "../api/virtual-node.ts";
import { matchesNode, matchesSelector } from "../kube/selector.ts";
import { conditionOf } from "../kube/status.ts";
import { tolerates } from "../kube/taints.ts";
import type { Node, StringMap, Toleration } from "../kube/types.ts";
import { groupBy } from "../util/group-by.ts";

/** Kubernetes, autoscalers and node agents set these while a machine starts, ails or is taken away. */
const passingTaint =
  /^(node\.(cloudprovider\.)?kubernetes\.io\/|karpenter\.sh\/|aws-node-termination-handler\/)|ClusterAutoscaler$|not-ready$|impending-node-termination$/;

const controlPlaneTaint = /^node-role\.kubernetes\.io\/(control-plane|master|etcd)$/;
const platformKeys = [nodeLabels.os, nodeLabels.arch];

export function machineOf({ metadata, spec, status }: Node): Machine {
  const lasting = (spec?.taints ?? []).filter(({ key }) => !passingTaint.test(key));
  return {
    name: metadata.name,
    labels: metadata.labels ?? {},
    taints: lasting.map(({ key, value, effect }) => ({ key, ...(value && { value }), effect })),
    allocatable: status?.allocatable ?? {},
    isInService: !spec?.unschedulable && conditionOf(status?.conditions, "Ready")?.status === "True",
  };
}

/** Whether the node selector and affinity that every twin gets allow this machine. */
export function isSelected({ name, labels }: Machine, { nodeSelector, affinity }: OffloadingPatch): boolean {
  const terms = affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms ?? [];
  return matchesSelector({ matchLabels: nodeSelector }, labels) && matchesNode(terms, name, labels);
}

export function admits({ taints }: Pick<Machine, "taints">, tolerations: readonly Toleration[] | undefined): boolean {
  return taints.every((taint) => taint.effect === "PreferNoSchedule" || tolerates(tolerations, taint));
}

/**
 * The machines of one OS and architecture, since a node can show only one. That is the platform of `shown` for as long
 * as any machine has it, and otherwise the most common one.
 */
export function ofOnePlatform(machines: readonly Machine[], shown: StringMap = {}): Machine[] {
  const platformOf = (labels: StringMap): string => platformKeys.map((key) => labels[key]).join("/");
  const groups = groupBy(machines, ({ labels }) => platformOf(labels));
  const [commonest] = [...groups].sort(([a, ofA], [b, ofB]) => ofB.length - ofA.length || (a < b ? -1 : 1));
  return groups.get(platformOf(shown)) ?? commonest?.[1] ?? [];
}

/** The OS and architecture among these labels. */
export function platformIn(labels: StringMap = {}): StringMap {
  return Object.fromEntries(platformKeys.flatMap((key) => (labels[key] ? [[key, labels[key]]] : [])));
}

/** The machines that belong to some pool. A pool's taints are tolerated, but a control plane is not lent in that way. */
export function poolMachines(machines: readonly Machine[], key: string, patch: OffloadingPatch): Machine[] {
  const isLent = ({ taints }: Machine): boolean =>
    admits({ taints: taints.filter((taint) => controlPlaneTaint.test(taint.key)) }, patch.tolerations);
  return machines.filter((each) => Object.hasOwn(each.labels, key) && isSelected(each, patch) && isLent(each));
}

/** The machines that the agent's own node stands for. If all are tainted, pods must bring their own tolerations. */
export function ordinaryMachines(machines: readonly Machine[], patch: OffloadingPatch, shown?: StringMap): Machine[] {
  const selected = machines.filter((machine) => isSelected(machine, patch));
  const open = selected.filter((machine) => admits(machine, patch.tolerations));
  return ofOnePlatform(open.length > 0 ? open : selected, shown);
}
