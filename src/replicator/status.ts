import { abandonAnnotation } from "../api/replicator-names.ts";
import { isAbandoned } from "../api/replicator-targets.ts";
import type { ClusterStatus, Item, Replicator, ReplicatorStatus, SyncCondition } from "../api/replicator.ts";
import { namespaces } from "../kube/resources.ts";
import { withCondition } from "../kube/status.ts";
import type { Problem } from "./cluster.ts";
import { describeItem, itemsOf } from "./render.ts";

/** How a sync left one Replicator on one cluster. */
export interface Report {
  readonly uid: string | undefined;
  readonly generation: number | undefined;
  readonly isTarget: boolean;
  /** Of each object that is as wanted, by `describeItem`. */
  readonly fingerprints: ReadonlyMap<string, string | undefined>;
  /** No longer wanted, and not yet gone. */
  readonly leftovers: readonly Item[];
  readonly problem: Problem | undefined;
  readonly readyReplicas: number;
}

export interface ClusterView {
  readonly state: "loading" | "ready" | Problem;
  readonly report?: Report | undefined;
}

type Row = NonNullable<ReplicatorStatus["applied"]>[number];

const longestMessage = 2000;

/** The next status, from the last one and what is known of each cluster now. */
export function statusOf(
  replicator: Replicator,
  targets: readonly string[],
  viewOf: (cluster: string) => ClusterView,
): ReplicatorStatus {
  const { metadata, status = {} } = replicator;
  const former = (status.clusters ?? []).filter(({ name }) => !isAbandoned(replicator, name)).map(({ name }) => name);
  const parts = [...new Set([...targets, ...former])].flatMap((name) => {
    const isTarget = targets.includes(name);
    const part = clusterPart(replicator, name, isTarget, viewOf(name));
    return isTarget || part.cluster.inventory ? [part] : [];
  });
  const clusters = parts.map(({ cluster }) => cluster);
  const lagging = clusters.flatMap(({ name, conditions: [condition] }) =>
    condition?.status === "True"
      ? []
      : [{ reason: condition?.reason ?? "", message: `${name}: ${condition?.message}` }],
  );
  const problem = lagging[0] && { ...lagging[0], message: lagging.map(({ message }) => message).join("; ") };
  return {
    synced: problem ? "not synced" : "synced",
    observedGeneration: metadata.generation,
    conditions: conditionsWith(status.conditions, problem, metadata.generation),
    applied: parts.flatMap(({ rows }) => rows),
    clusters,
    secrets: status.secrets,
  };
}

function clusterPart(
  replicator: Replicator,
  name: string,
  isTarget: boolean,
  { state, report }: ClusterView,
): { cluster: ClusterStatus; rows: Row[] } {
  const { metadata, status } = replicator;
  const before = status?.clusters?.find((cluster) => cluster.name === name);
  const rowsBefore = status?.applied?.filter(({ cluster }) => cluster === name) ?? [];
  const wanted = isTarget ? itemsOf(replicator) : [];
  const isCurrent =
    state === "ready" &&
    !!report &&
    report.uid === metadata.uid &&
    report.generation === metadata.generation &&
    report.isTarget === isTarget;
  const current = isCurrent ? report : undefined;

  // A cluster that never answered has nothing to clean up, so it does not hold up a deletion.
  const listed = new Map((before?.inventory ?? []).map((item) => [describeItem(item), item]));
  const items = [...(current?.leftovers ?? listed.values()), ...(state === "ready" ? wanted : [])];
  const inventory = [...new Map(items.map((item) => [describeItem(item), item]))]
    .toSorted(([a], [b]) => (a < b ? -1 : 1))
    .map(([key, item]) => ({ ...item, fingerprint: current?.fingerprints.get(key) ?? listed.get(key)?.fingerprint }));
  const cluster = { name, inventory: inventory.length > 0 ? inventory : undefined };

  // After a restart or with a new credential, keep the stored status until a sync has reported.
  const stands =
    before?.conditions[0]?.observedGeneration === metadata.generation && rowsBefore.length > 0 === isTarget;
  if (before && stands && !current && typeof state !== "object")
    return { cluster: { ...before, ...cluster }, rows: rowsBefore };

  const problem = typeof state === "object" ? withAbandonHint(state, name, isTarget) : problemIn(current, isTarget);
  const conditions = conditionsWith(before?.conditions, problem, metadata.generation);
  const readyReplicas = typeof state === "object" ? undefined : (current ?? before)?.readyReplicas;
  const rows = wanted
    .filter(({ kind }) => kind !== namespaces.kind)
    .map((item): Row => {
      const applyStatus = current?.fingerprints.has(describeItem(item)) ? "applied" : "not applied";
      return { cluster: name, kind: item.kind, name: item.name, applyStatus };
    });
  return { cluster: { ...cluster, conditions, readyReplicas }, rows };
}

function problemIn(report: Report | undefined, isTarget: boolean): Problem | undefined {
  if (!report) return { reason: isTarget ? "Applying" : "Pruning", message: "the work has begun" };
  if (report.problem || report.leftovers.length === 0) return report.problem;
  return { reason: "Pruning", message: `waiting for ${report.leftovers.map(describeItem).join(", ")} to go` };
}

function withAbandonHint({ reason, message }: Problem, name: string, isTarget: boolean): Problem {
  const hint = `; to give up on cleaning it, annotate this Replicator with ${abandonAnnotation}=${name}`;
  return { reason, message: isTarget ? message : message + hint };
}

function conditionsWith(
  before: readonly SyncCondition[] | undefined,
  problem: Problem | undefined,
  observedGeneration: number | undefined,
): SyncCondition[] {
  return withCondition(before, {
    type: "Synced",
    status: problem ? "False" : "True",
    reason: problem?.reason ?? "Applied",
    message: problem?.message.slice(0, longestMessage),
    observedGeneration,
  });
}
