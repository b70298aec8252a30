import { isVirtualNodesOwn } from "../api/names.ts";
import { omit } from "../kube/objects.ts";
import { bothTerms, matchesNode, meets, type Requirement } from "../kube/selector.ts";
import type { NodeAffinity, NodeSelectorTerm, Pod, StringMap } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { presenceOf, type Placing } from "./placement-facts.ts";

// A pod's node selector and node affinity have chosen the virtual node. Those of their rules that also say something
// about the provider's machines are passed on.

type Preference = NonNullable<NodeAffinity["preferredDuringSchedulingIgnoredDuringExecution"]>[number];

/** What becomes of one required rule. */
type Fate = "required" | "preferred" | "dropped";

const strongest = 100;

export function twinNodeSelector(
  { spec }: Pod,
  { patch }: TranslationContext,
  placing: Placing,
): StringMap | undefined {
  const isKept = (key: string): boolean =>
    fateOf({ key, operator: "In", values: [spec.nodeSelector?.[key] ?? ""] }, placing) === "required";
  const selector = { ...omit(spec.nodeSelector, (key) => !isKept(key)), ...placing.required, ...patch.nodeSelector };
  return Object.keys(selector).length > 0 ? selector : undefined;
}

export function twinNodeAffinity(pod: Pod, { patch }: TranslationContext, placing: Placing): NodeAffinity | undefined {
  const [own, imposed] = [pod.spec.affinity?.nodeAffinity, patch.affinity?.nodeAffinity];
  const { terms, relaxed } = requiredTerms(pod, placing);
  const others = termsOf(imposed);
  // Terms are alternatives, so both lists hold only in some pair of their terms.
  const required =
    terms.length > 0 && others.length > 0
      ? terms.flatMap((term) => others.map((other) => bothTerms(term, other)))
      : [...terms, ...others];
  const assumed = Object.entries(placing.assumed).map(([key, value]) => ({ key, operator: "In", values: [value] }));
  const preferred = [
    ...(own?.preferredDuringSchedulingIgnoredDuringExecution ?? []).filter((each) => isAboutMachines(each, placing)),
    ...[...relaxed, ...assumed].map((rule) => ({ weight: strongest, preference: termOf([rule]) })),
    ...(imposed?.preferredDuringSchedulingIgnoredDuringExecution ?? []),
  ];
  if (required.length + preferred.length === 0) return undefined;
  return {
    ...(required.length > 0 && { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: required } }),
    ...(preferred.length > 0 && { preferredDuringSchedulingIgnoredDuringExecution: preferred }),
  };
}

/** Only the terms that the virtual node matches count. The others are about other nodes of the consumer. */
function requiredTerms({ spec }: Pod, placing: Placing): { terms: NodeSelectorTerm[]; relaxed: Requirement[] } {
  const matching = termsOf(spec.affinity?.nodeAffinity)
    .filter((term) => matchesNode([term], spec.nodeName ?? "", placing.labels))
    .map(({ matchExpressions = [] }) => matchExpressions);
  const withFate = (rules: Requirement[], fate: Fate): Requirement[] =>
    rules.filter((rule) => fateOf(rule, placing) === fate);
  // One term that asks nothing of the provider lets the twin run anywhere.
  if (matching.some((rules) => withFate(rules, "dropped").length === rules.length)) return { terms: [], relaxed: [] };

  const relaxed = matching.flatMap((rules) => withFate(rules, "preferred"));
  const why = placing.usable().length > 0 ? "none of its nodes meets it" : "the agent cannot see if any node meets it";
  for (const { key } of relaxed)
    placing.report(`The node affinity on ${key} is only a preference on the provider, because ${why}`);
  const kept = matching.map((rules) => withFate(rules, "required"));
  return { terms: kept.some((rules) => rules.length === 0) ? [] : kept.map(termOf), relaxed };
}

function fateOf(rule: Requirement, placing: Placing): Fate {
  const { key } = rule;
  if (Object.hasOwn(placing.promised, key)) return "required";
  if (isVirtualNodesOwn(key) || presenceOf(key, placing) === "none") return "dropped";
  if (placing.usable().some(({ labels }) => meets(rule, labels))) return "required";
  // A rule on a label that the virtual node lacks keeps the pod away from something, such as spot machines.
  return Object.hasOwn(placing.labels, key) || !meets(rule, {}) ? "dropped" : "preferred";
}

function isAboutMachines(
  { preference: { matchExpressions = [], matchFields } }: Preference,
  placing: Placing,
): boolean {
  const isMachines = ({ key }: Requirement): boolean => !isVirtualNodesOwn(key) && presenceOf(key, placing) !== "none";
  return !matchFields?.length && matchExpressions.length > 0 && matchExpressions.every(isMachines);
}

function termsOf(affinity: NodeAffinity | undefined): NodeSelectorTerm[] {
  return affinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms ?? [];
}

function termOf(rules: Requirement[]): NodeSelectorTerm {
  return { matchExpressions: rules.map((rule) => ({ ...rule, values: rule.values && [...rule.values] })) };
}
