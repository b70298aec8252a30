import { conditionOf } from "./status.ts";
import type { ContainerStatus, Metadata, Pod, PodStatus } from "./types.ts";

export function isFinished(status: PodStatus | undefined): boolean {
  return status?.phase === "Succeeded" || status?.phase === "Failed";
}

export function isReady({ status }: Pod): boolean {
  return conditionOf(status?.conditions, "Ready")?.status === "True";
}

export function controllerOf({ metadata }: Pod): NonNullable<Metadata["ownerReferences"]>[number] | undefined {
  return metadata.ownerReferences?.find(({ controller }) => controller);
}

export function allContainerStatuses(status: PodStatus | undefined): ContainerStatus[] {
  return [...(status?.initContainerStatuses ?? []), ...(status?.containerStatuses ?? [])];
}
