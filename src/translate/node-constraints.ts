import { isVirtualNodesOwn } from "../api/names.ts";
import type { Machine } from "../api/pools.ts";
import { omit } from "../kube/objects.ts";
import { bothTerms, matchesNode, meets, type Requirement } from "../kube/selector.ts";
import type { NodeAffinity, NodeSelectorTerm, Pod, StringMap } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { presenceOf, type Placing } from "./placement-facts.ts";

// A pod's node selector and node affinity have chosen the virtual node. Those of their rules that also say something
// about the provider's machines are passed on.

type Preference = NonNullable<NodeAffinity["preferredDuringSchedulingIgnoredDuringExecution"]>[number];

/** What becomes of one required rule. An unmet one is dropped too, though the provider's machines have its key. */
type Fate = "required" | "preferred" | "dropped" | "unmet";
type Verdict = { readonly rule: Requirement; readonly fate: Fate };

const strongest = 100;

export function twinNodeSelector(
  { spec }: Pod,
  { patch }: TranslationContext,
  placing: Placing,
): StringMap | undefined {
  const kept = judge(selectorRules(spec), placing).filter(({ fate }) => fate === "required");
  const isKept = (key: string): boolean => kept.some(({ rule }) => rule.key === key);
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
  const selected = selectorRules(spec);
  const matching = termsOf(spec.affinity?.nodeAffinity)
    .filter((term) => matchesNode([term], spec.nodeName ?? "", placing.labels))
    .map(({ matchExpressions = [] }) => judge([...selected, ...matchExpressions], placing).slice(selected.length));
  const withFate = (verdicts: Verdict[], wanted: Fate): Requirement[] =>
    verdicts.filter(({ fate }) => fate === wanted).map(({ rule }) => rule);
  // One term that asks nothing of the provider lets the twin run anywhere.
  const counted = matching.some((verdicts) => verdicts.every(({ fate }) => fate === "dropped")) ? [] : matching;

  const relaxed = counted.flatMap((verdicts) => withFate(verdicts, "preferred"));
  const why = placing.usable().length > 0 ? "none of its nodes meets it" : "the agent cannot see if any node meets it";
  for (const { key } of relaxed)
    placing.report(`The node affinity on ${key} is only a preference on the provider, because ${why}`);
  for (const { key } of withFate([...judge(selected, placing), ...counted.flat()], "unmet"))
    placing.report(`The rule on ${key} has only chosen the virtual node, because no node of the provider meets it`);
  const kept = counted.map((verdicts) => withFate(verdicts, "required"));
  return { terms: kept.some((rules) => rules.length === 0) ? [] : kept.map(termOf), relaxed };
}

function selectorRules({ nodeSelector = {} }: Pod["spec"]): Requirement[] {
  return Object.entries(nodeSelector).map(([key, value]) => ({ key, operator: "In", values: [value] }));
}

/** Each rule is tried on the machines that those before it leave, so that some machine meets all that are required. */
function judge(rules: Requirement[], placing: Placing): Verdict[] {
  let left: readonly Machine[] | undefined;
  const narrows = (rule: Requirement): boolean => {
    const meeting = (left ?? placing.usable()).filter(({ labels }) => meets(rule, labels));
    if (meeting.length > 0) left = meeting;
    return meeting.length > 0;
  };
  const fateOf = (rule: Requirement): Fate => {
    const { key } = rule;
    if (Object.hasOwn(placing.promised, key)) return "required";
    if (isVirtualNodesOwn(key) || presenceOf(key, placing) === "none") return "dropped";
    if (narrows(rule)) return "required";
    // A rule on a label that the virtual node lacks keeps the pod away from something, such as spot machines.
    if (!Object.hasOwn(placing.labels, key) && meets(rule, {})) return "preferred";
    return placing.usable().length > 0 ? "unmet" : "dropped";
  };
  return rules.map((rule) => ({ rule, fate: fateOf(rule) }));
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
