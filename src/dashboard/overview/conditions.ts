import type { ConditionView } from "./views.ts";

interface Condition {
  readonly type: string;
  readonly status: string;
  readonly reason?: string | undefined;
  readonly message?: string | undefined;
  readonly lastTransitionTime?: string | undefined;
}

const healthyWhenTrue = /Ready|^Initialized$|^PodScheduled$/;
const healthyWhenFalse = /Pressure$|Unavailable$|^DisruptionTarget$/;

/** Rates a condition of a Node or a pod. One of an unknown type gets the plain tone. */
export function conditionView({ type, status, reason, message, lastTransitionTime }: Condition): ConditionView {
  const healthy = healthyWhenTrue.test(type) ? "True" : healthyWhenFalse.test(type) ? "False" : undefined;
  const tone = !healthy ? "plain" : status === healthy ? "good" : type === "Ready" ? "bad" : "warn";
  return { type, status, tone, message: message ?? reason, since: lastTransitionTime ?? undefined };
}
