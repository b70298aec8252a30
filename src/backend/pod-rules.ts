import { recordOf } from "../api/twin-record.ts";
import { isFinished } from "../kube/pods.ts";
import { conditionOf } from "../kube/status.ts";
import type { Pod } from "../kube/types.ts";
import type { Cause } from "../translate/pod-status.ts";
import type { History } from "../translate/pod.ts";
import type { Twin } from "./backend.ts";

export function runsOnce({ spec }: Pod): boolean {
  return spec.restartPolicy === "Never";
}

/** Such a pod's replacement would share its identity or volume, so it is not ended until its twin is known to have stopped. */
export function needsConfirmedEnd({ metadata, spec }: Pod): boolean {
  const ofStatefulSet = metadata.ownerReferences?.some(({ kind }) => kind === "StatefulSet");
  return !!ofStatefulSet || !!spec.volumes?.some((volume) => volume.persistentVolumeClaim ?? volume.ephemeral);
}

/** Such a pod's twin cannot start until the pod records it, so a pod with no record is not running. */
export function isHeldUntilRecorded(pod: Pod): boolean {
  return runsOnce(pod) || needsConfirmedEnd(pod);
}

export const twinEvicted: Cause = { reason: "TwinEvicted", message: "The provider has stopped the pod's twin" };

/** Whether the provider is stopping a twin that had not finished, though nobody has deleted its pod. */
export function isEvicted(pod: Pod, { status, stopping }: Twin): boolean {
  if (!stopping || pod.metadata.deletionTimestamp) return false;
  if (stopping.interrupted || !isFinished(status)) return true;
  // The twin has finished, and the agent did not see whether that was before the eviction. These signs say it was not.
  return (
    pod.spec.restartPolicy === "Always" ||
    conditionOf(status.conditions, "DisruptionTarget")?.status === "True" ||
    conditionOf(pod.status?.conditions, "Ready")?.reason === twinEvicted.reason
  );
}

/** Whether the pod gets another twin after this one, which is going or gone. */
export function needsNewTwin(pod: Pod, twin: Twin): boolean {
  if (pod.metadata.deletionTimestamp || runsOnce(pod)) return false;
  return !isFinished(twin.status) || isEvicted(pod, twin);
}

/** The pod's final phase, if its twin finished in this phase and went before the agent saw that. Undefined if the pod goes on. */
export function unseenOutcome<Phase extends string>(pod: Pod, phase: Phase | undefined): Phase | undefined {
  if (runsOnce(pod)) return phase;
  const wasEvicted = conditionOf(pod.status?.conditions, "Ready")?.reason === twinEvicted.reason;
  return phase === "Succeeded" && pod.spec.restartPolicy === "OnFailure" && !wasEvicted && recordOf(pod)?.id !== ""
    ? phase
    : undefined;
}

/** Whether a deleted twin's containers have stopped. A finalizer may keep its object for any length of time. */
export function hasStopped({ status, stopping }: Twin): boolean {
  return stopping?.graceSeconds === 0 && isFinished(status);
}

/** When the pod's activeDeadlineSeconds run out. As on any node, waiting to start counts. */
export function deadlineOf({ spec, status }: Pod): number | undefined {
  if (!spec.activeDeadlineSeconds || !status?.startTime) return undefined;
  return Date.parse(status.startTime) + spec.activeDeadlineSeconds * 1000;
}

/** Never 0: a forced deletion would remove the twin's object without waiting for its containers. */
export function graceSeconds({ metadata, spec }: Pod): number {
  return Math.max(1, metadata.deletionGracePeriodSeconds ?? spec.terminationGracePeriodSeconds ?? 30);
}

export function historyOf({ status }: Pod, now: number): History | undefined {
  if (!status?.startTime) return undefined;
  return { activeSeconds: Math.max(0, Math.floor((now - Date.parse(status.startTime)) / 1000)) };
}
