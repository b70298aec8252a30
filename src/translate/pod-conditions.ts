import { conditionOf, dated } from "../kube/status.ts";
import type { Pod, PodCondition } from "../kube/types.ts";

/** The conditions that a kubelet owns, in the order in which it writes them. */
const kubeletConditions = [
  "PodResizePending",
  "PodResizeInProgress",
  "PodReadyToStartContainers",
  "Initialized",
  "Ready",
  "ContainersReady",
  "AllContainersRestarting",
];

export function isKubelets({ type }: PodCondition): boolean {
  return kubeletConditions.includes(type);
}

/** Replaces the kubelet's conditions with these, and keeps those that anyone else has set at home. */
export function withConditions(pod: Pod, own: PodCondition[], now: number): PodCondition[] {
  const present = pod.status?.conditions ?? [];
  const stamped = own.map((condition) => dated(present, condition, now));
  const others = present.filter((condition) => !isKubelets(condition) && !conditionOf(own, condition.type));
  const scheduled = conditionOf(others, "PodScheduled") ?? {
    type: "PodScheduled",
    status: "True",
    lastTransitionTime: pod.metadata.creationTimestamp,
  };
  return [
    ...others.filter((condition) => condition !== scheduled),
    ...stamped.sort((a, b) => kubeletConditions.indexOf(a.type) - kubeletConditions.indexOf(b.type)),
    scheduled,
  ];
}

/** Turns the named conditions False, and leaves the kubelet's others as they are. */
export function withFalse(own: PodCondition[], types: string[], reason: string, message?: string): PodCondition[] {
  const turned = types.map((type) => {
    const observedGeneration = conditionOf(own, type)?.observedGeneration;
    return { type, status: "False", reason, message, observedGeneration };
  });
  return [...own.filter(({ type }) => !types.includes(type)), ...turned];
}

/** Counts the readiness gates that controllers at home set towards Ready. */
export function withGates(pod: Pod, own: PodCondition[]): PodCondition[] {
  const closed = (pod.spec.readinessGates ?? []).flatMap(({ conditionType }) => {
    const status = conditionOf(pod.status?.conditions, conditionType)?.status;
    return status === "True" ? [] : [`readiness gate "${conditionType}" is ${status ?? "not set"}`];
  });
  if (closed.length === 0 || conditionOf(own, "Ready")?.status !== "True") return own;
  return withFalse(own, ["Ready"], "ReadinessGatesNotReady", closed.join(", "));
}
