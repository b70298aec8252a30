import { agentRecordOf } from "../../api/agent-record.ts";
import type { PlacementRules } from "../../api/placement-rules.ts";
import { keeperOf } from "../../api/pools.ts";
import type { Node } from "../../kube/types.ts";
import { isVirtualNode } from "../../node/description.ts";
import { isSelected } from "../../node/earlier-pods.ts";
import { nodeLabelValue } from "../../translate/metadata.ts";

// A policy only sends pods to virtual nodes. Each agent's `--map` decides whether they run there.

export interface MappingReport {
  /** Such as "team-a on gpu", for each selected node that maps the namespace. */
  readonly twins: readonly string[];
  /** Whether a selected node is known not to map it, which may change in a moment. */
  readonly isIncomplete: boolean;
  readonly notes: readonly string[];
}

export function mappingReport(namespace: string, rules: PlacementRules, nodes: readonly Node[]): MappingReport {
  const selected = nodes.filter((node) => isSelected(node, rules));
  const twins: string[] = [];
  const unmapped: string[] = [];
  const unknown: string[] = [];
  for (const node of selected) {
    const { name } = node.metadata;
    const { namespaces } = agentRecordOf(keeperAmong(nodes, node) ?? node);
    if (!namespaces) unknown.push(name);
    else if (Object.hasOwn(namespaces, namespace)) twins.push(`${namespaces[namespace]} on ${name}`);
    else unmapped.push(name);
  }

  const notes: string[] = [];
  const remedy = `--map ${namespace}=TWIN or --map '*=TWIN'`;
  if (selected.length === 0)
    notes.push(
      nodes.some(isVirtualNode)
        ? `no virtual node matches the selector, so nothing of namespace ${namespace} is offloaded yet; see "kubectl get nodes --show-labels"`
        : `there is no virtual node, so nothing of namespace ${namespace} is offloaded yet; start "twinlet agent" with ${remedy}`,
    );
  if (unmapped.length > 0) {
    const effect = rules.strategy === "Local" ? "its Services are not reflected there" : "its pods stay Pending there";
    const otherwise = twins.length > 0 ? ", or narrow --selector" : "";
    notes.push(
      `namespace ${namespace} is not mapped on ${unmapped.join(", ")}, so ${effect}; give the agent ${remedy}${otherwise}`,
    );
  }
  if (unknown.length > 0)
    notes.push(
      `cannot tell whether namespace ${namespace} is mapped on ${unknown.join(", ")}; check the agent's --map`,
    );
  return { twins, isIncomplete: unmapped.length > 0, notes };
}

function keeperAmong(nodes: readonly Node[], node: Node): Node | undefined {
  const keeper = keeperOf(node);
  if (!keeper) return undefined;
  return nodes.find(({ metadata }) => nodeLabelValue(metadata.name) === nodeLabelValue(keeper));
}
