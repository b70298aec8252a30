import type { KubeObject } from "../kube/types.ts";
import type { ForeignCluster } from "./foreign-cluster.ts";
import type { OffloadingStatus } from "./namespace-offloading.ts";
import { peeringLabels } from "./peering-names.ts";
import type { SliceStatus } from "./resource-slice.ts";
import type { VirtualNode } from "./virtual-node.ts";

// How to read the status of the peering kinds. The commands and the dashboard share these rules, so that they agree.

export const peerIdOf = ({ metadata, spec }: ForeignCluster): string => spec?.clusterID ?? metadata.name;

/** Whether the object is a provider's copy of a consumer's request. */
export const isReplica = ({ metadata }: KubeObject): boolean => metadata.labels?.[peeringLabels.replicated] === "true";

/** One sentence for each of a ForeignCluster's conditions that is not healthy. */
export function alertsIn(conditions: readonly { type: string; status: string; message?: string }[] = []): string[] {
  return conditions
    .filter(({ status }) => !["Ready", "Established", "None"].includes(status))
    .map(({ type, status, message }) => `${type} is ${status}${message ? `: ${message}` : ""}`);
}

export function isSliceAccepted(status: SliceStatus | undefined): boolean {
  return ["Authentication", "Resources"].every((type) =>
    status?.conditions?.some((condition) => condition.type === type && condition.status === "Accepted"),
  );
}

export function sliceDenial(status: SliceStatus | undefined): Required<SliceStatus>["conditions"][number] | undefined {
  return status?.conditions?.find((condition) => condition.status === "Denied");
}

/** Why a VirtualNode's agent or Node is not running, if its status says so. */
export function virtualNodeProblem({ status }: VirtualNode): string | undefined {
  const failing = status?.conditions?.filter((condition) => !["Running", "None"].includes(condition.status)) ?? [];
  return [...new Set(failing.map((each) => each.message ?? `${each.type} is ${each.status}`))].join("; ") || undefined;
}

/** One entry for each provider on which the twin namespace is not ready. */
export function offloadingFailures(status: OffloadingStatus = {}): { message: string; lastTransitionTime?: string }[] {
  return Object.entries(status.remoteNamespacesConditions ?? {}).flatMap(([provider, conditions]) =>
    conditions
      .filter((each) => each.type === "Ready" && each.status === "False")
      .map((each) => ({ ...each, message: `${provider}: ${each.message ?? each.reason}` })),
  );
}
