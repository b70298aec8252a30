import { matchesSelector } from "../kube/selector.ts";
import { abandonAnnotation, primaryName } from "./replicator-names.ts";
import type { ClusterDetector, Item, Replicator } from "./replicator.ts";

/** The clusters that should have the workload now, the primary first. */
export function targetsOf(replicator: Replicator, detectors: readonly ClusterDetector[]): string[] {
  if (replicator.metadata.deletionTimestamp) return [];
  const selected = detectors.filter((detector) => selects(replicator, detector)).map(({ metadata }) => metadata.name);
  return [...new Set([primaryName, ...(replicator.spec.targetCluster ?? []), ...selected.toSorted()])];
}

export function selects({ spec }: Replicator, { metadata }: ClusterDetector): boolean {
  return !!spec.targetSelector && matchesSelector(spec.targetSelector, metadata.labels);
}

/** Whether the user has given up on cleaning this cluster. */
export function isAbandoned({ metadata }: Replicator, cluster: string): boolean {
  return !!metadata.annotations?.[abandonAnnotation]?.split(/[\s,]+/).includes(cluster);
}

export function inventoryOf({ status }: Replicator, cluster: string): Item[] {
  return status?.clusters?.find(({ name }) => name === cluster)?.inventory ?? [];
}
