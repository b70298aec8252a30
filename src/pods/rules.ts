import type { Pod } from "../kube/types.ts";
import { conditionOf } from "../translate/pod-conditions.ts";
import { allContainerStatuses } from "../translate/pod-status.ts";
import type { History } from "../translate/pod.ts";
import type { Twin } from "./provider.ts";

export function runsOnce({ spec }: Pod): boolean {
  return spec.restartPolicy === "Never";
}

/** Two of these at once would share an identity or a volume, so each waits until its twin's end is confirmed. */
export function needsConfirmedEnd({ metadata, spec }: Pod): boolean {
  const ofStatefulSet = metadata.ownerReferences?.some(({ kind }) => kind === "StatefulSet");
  return !!ofStatefulSet || !!spec.volumes?.some((volume) => volume.persistentVolumeClaim ?? volume.ephemeral);
}

/** Whether a twin's phase is the pod's own outcome, and not the result of the provider taking the twin away. */
export function finishedByItself({ status, stopping }: Twin): boolean {
  if (status.phase !== "Succeeded" && status.phase !== "Failed") return false;
  if (!stopping) return true;
  if (conditionOf(status.conditions, "DisruptionTarget")?.status === "True") return false;
  const ends = (status.containerStatuses ?? []).map(({ state }) => Date.parse(state?.terminated?.finishedAt ?? ""));
  return ends.every((end) => end <= stopping.since);
}

/** Whether the pod gets another twin after this one, which the provider is taking away. */
export function outlives(pod: Pod, twin: Twin): boolean {
  if (pod.metadata.deletionTimestamp || runsOnce(pod)) return false;
  if (!twin.stopping) return !finishedByItself(twin);
  // Under this policy containers end for good only when their pod is being stopped.
  if (pod.spec.restartPolicy === "Always") return true;
  return !(twin.status.phase === "Succeeded" && finishedByItself(twin));
}

/** Never 0: a forced deletion would remove the twin's object without waiting for its containers. */
export function graceSeconds({ metadata, spec }: Pod): number {
  return Math.max(1, metadata.deletionGracePeriodSeconds ?? spec.terminationGracePeriodSeconds ?? 30);
}

export function historyOf({ status }: Pod, now: number): History | undefined {
  if (!status?.startTime) return undefined;
  return {
    restarts: Object.fromEntries(allContainerStatuses(status).map(({ name, restartCount }) => [name, restartCount])),
    activeSeconds: Math.max(0, Math.floor((now - Date.parse(status.startTime)) / 1000)),
  };
}
