import type { KindInfo } from "../../protocol.ts";
import type { Tone } from "../ui/notices.tsx";

/** `NetworkPolicies`: the plural, with the kind's capitals. */
export function pluralOf({ kind, plural }: Pick<KindInfo, "kind" | "plural">): string {
  return plural.replace(/./g, (letter, at: number) => (kind[at]?.toLowerCase() === letter ? kind[at] : letter));
}

const good = /^(Running|Ready|Active|Bound|Succeeded|Accepted|Established|Available|Healthy)$/i;
const waiting = /^(Pending|Unknown|Terminating|Creating|ContainerCreating|InProgress|Warning)$/i;
const bad = /^(Denied|Lost|Evicted|NotReady|Unhealthy)$|Failed$|Error$|BackOff$/i;

/** Undefined for a word that says nothing about health. */
export function toneOfWord(word: string): Tone | undefined {
  return good.test(word) ? "good" : waiting.test(word) ? "warn" : bad.test(word) ? "bad" : undefined;
}

/** For some conditions, such as MemoryPressure, it is False that is good. */
export function toneOfCondition(type: string, status: string): Tone {
  if (status !== "True" && status !== "False") return toneOfWord(status) ?? "plain";
  const isProblem = /Pressure|Unavailable|Fail|Error|Degraded|Stalled|Terminating|Disruption|NotReady/.test(type);
  return (status === "True") === isProblem ? "bad" : "good";
}
