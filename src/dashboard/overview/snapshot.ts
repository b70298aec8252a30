import * as ours from "../../api/resources.ts";
import { configMaps, groupOf, leases, nodes } from "../../kube/resources.ts";
import type { KubeObject, Resource } from "../../kube/types.ts";
import type { ObjectAddress } from "../protocol.ts";
import type { PodSummary } from "./pods.ts";
import type { Missing, PodScope } from "./views.ts";

/** What is watched besides pods. Of ConfigMaps and Leases, only the controller's. */
export const watchedKinds = {
  nodes,
  configMaps,
  leases,
  virtualNodes: ours.virtualNodes,
  foreignClusters: ours.foreignClusters,
  resourceSlices: ours.resourceSlices,
  quotas: ours.quotas,
  namespaceMaps: ours.namespaceMaps,
  offloadings: ours.offloadings,
  replicators: ours.replicators,
};

export type WatchedKind = keyof typeof watchedKinds;

/** All that the overview is computed from. A kind that is not installed, or may not be read, has no objects. */
export type Snapshot = {
  readonly [Name in WatchedKind]: readonly NonNullable<(typeof watchedKinds)[Name]["object"]>[];
} & {
  readonly pods: readonly PodSummary[];
  readonly podScope: PodScope;
  readonly missing: readonly Missing[];
  readonly now: number;
};

/** Why the user may not watch Nodes, if that is so. */
export function nodesDenial({ missing }: Snapshot): Missing | undefined {
  return missing.find(({ kind }) => kind === nodes.kind);
}

export function kindIdOf({ apiVersion, plural }: Resource<unknown>): string {
  return [plural, groupOf(apiVersion)].filter(Boolean).join(".");
}

export function addressOf(resource: Resource<unknown>, { metadata: { namespace, name } }: KubeObject): ObjectAddress {
  return { kind: kindIdOf(resource), namespace, name };
}

export function groupBy<T>(items: readonly T[], keyOf: (item: T) => string | undefined): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (key !== undefined && !groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

export function sortedBy<T>(items: Iterable<T>, keyOf: (item: T) => string): T[] {
  return [...items].sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : Number(keyOf(a) > keyOf(b))));
}
