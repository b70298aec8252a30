import type { ConditionView } from "./views.ts";

interface Condition {
  readonly type: string;
  readonly status: string;
  readonly reason?: string | undefined;
  readonly message?: string | undefined;
  readonly lastTransitionTime?: string | undefined;
}

const wellWhenTrue = /Ready|^Initialized$|^PodScheduled$/;
const wellWhenFalse = /Pressure$|Unavailable$|^DisruptionTarget$/;

/** Of a Node or a pod. Nothing is assumed about a type that someone else has added. */
export function conditionView({ type, status, reason, message, lastTransitionTime }: Condition): ConditionView {
  const well = wellWhenTrue.test(type) ? "True" : wellWhenFalse.test(type) ? "False" : undefined;
  const tone = !well ? "plain" : status === well ? "good" : type === "Ready" ? "bad" : "warn";
  return { type, status, tone, message: message ?? reason, since: lastTransitionTime ?? undefined };
}
