import { annotations, labels, nodeLabels } from "../api/names.ts";
import { omit } from "../kube/objects.ts";
import { keysOf, matchesSelector } from "../kube/selector.ts";
import type { Affinity, LabelSelector, Pod, PodAffinityTerm, SpreadConstraint, StringMap } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { narrowedTo, selectionScope, twinLabelKey, twinSelector } from "./metadata.ts";
import { doubtAbout, presenceOf, reportDropped, type Placing } from "./placement-facts.ts";

// The rules that place a pod by other pods. On the provider they count twins, on its real nodes.

type PodRules = NonNullable<Affinity["podAffinity"]>;

/** Labels that differ between a workload's replicas. A preset ignores them, so that it repels all replicas. */
const replicaLabels = [
  "apps.kubernetes.io/pod-index",
  "batch.kubernetes.io/job-completion-index",
  "controller-revision-hash",
  "pod-template-hash",
  "statefulset.kubernetes.io/pod-name",
];
const namespaceNameLabel = "kubernetes.io/metadata.name";

export function twinPodAffinity(pod: Pod, context: TranslationContext, placing: Placing): PodRules | undefined {
  // A required term that no node of the provider could meet would keep the twin Pending for good.
  const doubt = (term: PodAffinityTerm): string | undefined => {
    const presence = presenceOf(term.topologyKey, placing);
    if (presence !== "all") return doubtAbout(term.topologyKey, presence);
    const namespaces = namespacesOf(term, pod, context, placing);
    const isMatch = ({ metadata }: Pod): boolean =>
      namespaces.includes(metadata.namespace ?? "") && matchesSelector(term.labelSelector ?? {}, metadata.labels);
    return isMatch(pod) || placing.neighbours().some(isMatch) ? undefined : "no pod that it selects has a twin there";
  };
  return twinRules(pod.spec.affinity?.podAffinity, pod, context, placing, doubt);
}

/** The presets `soft` and `hard` take the place of the pod's own rules. */
export function twinPodAntiAffinity(
  pod: Pod,
  twinLabels: StringMap,
  context: TranslationContext,
  placing: Placing,
): PodRules | undefined {
  const preset = pod.metadata.annotations?.[annotations.antiAffinityPreset];
  if (preset !== "soft" && preset !== "hard")
    return twinRules(pod.spec.affinity?.podAntiAffinity, pod, context, placing, () => undefined);

  const listed = pod.metadata.annotations?.[annotations.antiAffinityLabels]
    ?.split(",")
    .map((key) => twinLabelKey(key.trim(), context));
  const chosen = omit(twinLabels, (key) => !listed?.includes(key));
  const varying = replicaLabels.map((key) => twinLabelKey(key, context));
  // An empty selector would repel every pod in the namespace.
  const matchLabels =
    Object.keys(chosen).length > 0
      ? { ...chosen, ...selectionScope(pod, context) }
      : omit(twinLabels, (key) => varying.includes(key) || key === labels.destination);
  const term = { topologyKey: nodeLabels.hostname, labelSelector: { matchLabels } };
  return preset === "hard"
    ? { requiredDuringSchedulingIgnoredDuringExecution: [term] }
    : { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 1, podAffinityTerm: term }] };
}

export function twinSpread(pod: Pod, context: TranslationContext, placing: Placing): SpreadConstraint[] | undefined {
  const own = pod.spec.topologySpreadConstraints ?? [];
  // `minDomains` has counted the consumer's nodes. With fewer on the provider, most twins could not be placed.
  const rules = own.flatMap(({ minDomains, ...rule }) => {
    const { topologyKey: key } = rule;
    const presence = presenceOf(key, placing);
    if (presence === "none" && rule.whenUnsatisfiable === "DoNotSchedule") reportDropped("spread", key, placing);
    if (presence === "none") return [];
    // A node that the twin cannot use would stay empty, and so keep all others from taking more.
    const twin = {
      ...twinPodSelection(rule, selectionScope(pod, context), context),
      nodeAffinityPolicy: "Honor",
      nodeTaintsPolicy: "Honor",
    };
    if (presence === "all" || rule.whenUnsatisfiable !== "DoNotSchedule") return [twin];

    placing.report(`The spread over ${key} is only a preference on the provider, because ${doubtAbout(key, presence)}`);
    // An API server allows one rule for each key and action.
    const isPreferred = own.some((each) => each.topologyKey === key && each.whenUnsatisfiable === "ScheduleAnyway");
    return isPreferred ? [] : [{ ...twin, whenUnsatisfiable: "ScheduleAnyway" }];
  });
  return rules.length > 0 ? rules : undefined;
}

/** Whether the translation of this pod reads more of the consumer's namespaces than their names. */
export function readsNamespaceLabels({ spec: { affinity } }: Pod): boolean {
  return [affinity?.podAffinity, affinity?.podAntiAffinity]
    .flatMap((rules) => [
      ...(rules?.requiredDuringSchedulingIgnoredDuringExecution ?? []),
      ...(rules?.preferredDuringSchedulingIgnoredDuringExecution ?? []).map(({ podAffinityTerm }) => podAffinityTerm),
    ])
    .some(selectsByLabel);
}

function selectsByLabel({ namespaceSelector = {} }: PodAffinityTerm): boolean {
  return keysOf(namespaceSelector).some((key) => key !== namespaceNameLabel);
}

/** `doubt` says why a required term can only be preferred, if so. */
function twinRules(
  own: PodRules | undefined,
  pod: Pod,
  context: TranslationContext,
  placing: Placing,
  doubt: (term: PodAffinityTerm) => string | undefined,
): PodRules | undefined {
  // A key that only the consumer's nodes have has done its work there.
  const isForProvider = ({ topologyKey }: PodAffinityTerm): boolean => presenceOf(topologyKey, placing) !== "none";
  const required: PodAffinityTerm[] = [];
  const weighted = (own?.preferredDuringSchedulingIgnoredDuringExecution ?? []).filter(({ podAffinityTerm }) =>
    isForProvider(podAffinityTerm),
  );
  for (const term of own?.requiredDuringSchedulingIgnoredDuringExecution ?? []) {
    if (!isForProvider(term)) {
      reportDropped("rule about other pods", term.topologyKey, placing);
      continue;
    }
    const why = doubt(term);
    if (why) {
      placing.report(`The pod affinity on ${term.topologyKey} is only a preference on the provider, because ${why}`);
      weighted.push({ weight: 100, podAffinityTerm: term });
    } else required.push(...twinTerms(term, pod, context, placing));
  }
  const preferred = weighted.flatMap((each) =>
    twinTerms(each.podAffinityTerm, pod, context, placing).map((podAffinityTerm) => ({ ...each, podAffinityTerm })),
  );
  if (required.length + preferred.length === 0) return undefined;
  return {
    ...own,
    requiredDuringSchedulingIgnoredDuringExecution: required.length > 0 ? required : undefined,
    preferredDuringSchedulingIgnoredDuringExecution: preferred.length > 0 ? preferred : undefined,
  };
}

/** Drops a term that names no mapped namespace, because an empty list would mean the pod's own. */
function twinTerms(term: PodAffinityTerm, pod: Pod, context: TranslationContext, placing: Placing): PodAffinityTerm[] {
  // The term says itself in which namespaces it looks.
  const scope = omit(selectionScope(pod, context), (key) => key === labels.namespace);
  const { namespaceSelector, ...rest } = twinPodSelection(term, scope, context);
  // All namespaces are all namespaces there too, also those that are mapped later.
  if (namespaceSelector && keysOf(namespaceSelector).length === 0)
    return [{ ...rest, namespaces: undefined, namespaceSelector }];
  if (selectsByLabel(term) && !placing.namespaceLabels)
    placing.report(
      "A namespaceSelector sees only namespaces' names on the provider, because the agent may not list them",
    );

  const sources = namespacesOf(term, pod, context, placing);
  const namespaces = [...new Set(sources.flatMap((each) => context.mapping.twinNamespace(each) ?? []))];
  if (namespaces.length === 0) return [];
  // A quota can forbid terms that list namespaces, so the twin's own is left implied.
  const isOwn = namespaces.length === 1 && namespaces[0] === context.mapping.twinNamespace(pod.metadata.namespace);
  const labelSelector = rest.labelSelector && narrowedTo(sources, rest.labelSelector, context);
  return [{ ...rest, labelSelector, namespaces: isOwn ? undefined : namespaces }];
}

/** The mapped namespaces of the consumer in which the term looks for pods. */
function namespacesOf(term: PodAffinityTerm, pod: Pod, { mapping }: TranslationContext, placing: Placing): string[] {
  const { namespaces = [], namespaceSelector } = term;
  if (namespaces.length === 0 && !namespaceSelector) return [pod.metadata.namespace ?? ""];
  const isSelected = (name: string): boolean =>
    !!namespaceSelector &&
    matchesSelector(namespaceSelector, { ...placing.namespaceLabels?.(name), [namespaceNameLabel]: name });
  return mapping.sourceNamespaces.filter((name) => namespaces.includes(name) || isSelected(name));
}

interface PodSelection {
  labelSelector?: LabelSelector;
  matchLabelKeys?: string[];
  mismatchLabelKeys?: string[];
}

function twinPodSelection<T extends PodSelection>(rule: T, scope: StringMap, context: TranslationContext): T {
  // The consumer's API server may have merged these keys into the selector, and the provider's refuses to do it again.
  const unmerged = (keys: string[] | undefined): string[] | undefined => {
    const left = keys?.filter((key) => !rule.labelSelector?.matchExpressions?.some((merged) => merged.key === key));
    return left?.length ? left.map((key) => twinLabelKey(key, context)) : undefined;
  };
  return {
    ...rule,
    labelSelector: rule.labelSelector && twinSelector(rule.labelSelector, context, scope),
    matchLabelKeys: unmerged(rule.matchLabelKeys),
    mismatchLabelKeys: unmerged(rule.mismatchLabelKeys),
  };
}
