import { conditionOf } from "../../../src/kube/status.ts";
import type { ContainerStatus, Deployment, Pod } from "../../../src/kube/types.ts";

/** The provider's admission may have added containers. */
function relayStatusIn(status: Pod["status"]): ContainerStatus | undefined {
  return status?.containerStatuses?.find(({ name }) => name === "relay");
}

export function isRunning({ status }: Pod): boolean {
  return !!status?.podIP && !!relayStatusIn(status)?.state?.running;
}

/** True until the relay's container has passed its startup probe. */
export function isStarting({ status }: Pod): boolean {
  return relayStatusIn(status)?.started === false;
}

/** Why a relay's pod is not running. Undefined while it is only starting. */
export function whyNotRunning({ metadata: { name }, status }: Pod): string | undefined {
  const scheduled = conditionOf(status?.conditions, "PodScheduled");
  if (scheduled?.status === "False") return `pod ${name} cannot be scheduled: ${scheduled.message}`;
  if (status?.phase === "Failed") return `pod ${name} has failed: ${status.message ?? status.reason}`;
  const { state, lastState } = relayStatusIn(status) ?? {};
  const { reason, message } = state?.waiting ?? {};
  if (!reason || reason === "ContainerCreating" || reason === "PodInitializing") return undefined;
  // A crash's own words say more than its back-off, whose message also changes with every try.
  const { exitCode, message: lastWords } = lastState?.terminated ?? {};
  const cause = reason === "CrashLoopBackOff" ? (lastWords ?? `exit code ${exitCode}`) : (message ?? "");
  const whole = cause.trim();
  return `pod ${name} is in ${reason}: ${whole.length > 400 ? whole.slice(-400).replace(/^\S{0,40}\s/, "… ") : whole}`;
}

/** Why the Deployment's pod is refused, as by a quota or Pod Security. */
export function whyNoPod(deployment: Deployment | undefined): string | undefined {
  const failure = conditionOf(deployment?.status?.conditions, "ReplicaFailure");
  return failure?.status === "True" ? failure.message : undefined;
}

export function newestFirst(pods: readonly Pod[]): Pod[] {
  const rank = ({ metadata }: Pod): string => `${Number(!metadata.deletionTimestamp)} ${metadata.creationTimestamp}`;
  return pods.toSorted((a, b) => rank(b).localeCompare(rank(a)));
}
