import { annotations, labels, runtimeClassName, virtualNodeTaint } from "../api/names.ts";
import { omit } from "../kube/objects.ts";
import type { Affinity, LabelSelector, Pod, PodAffinityTerm, PodSpec, StringMap, Toleration } from "../kube/types.ts";
import { mapClass, type TranslationContext } from "./context.ts";
import { selectionScope, twinLabelKey, twinSelector } from "./metadata.ts";

// A pod's own node selector and affinities chose the virtual node. These fields choose among the provider's nodes.

type AntiAffinity = NonNullable<Affinity["podAntiAffinity"]>;

/** They differ between the replicas of one workload, which a preset is meant to keep apart. */
const replicaLabels = [
  "apps.kubernetes.io/pod-index",
  "batch.kubernetes.io/job-completion-index",
  "controller-revision-hash",
  "pod-template-hash",
  "statefulset.kubernetes.io/pod-name",
];

export function twinPlacement(pod: Pod, twinLabels: StringMap, peering: TranslationContext): Partial<PodSpec> {
  const { priorityClassName, topologySpreadConstraints } = pod.spec;
  const nodeAffinity = peering.patch.affinity?.nodeAffinity;
  const podAntiAffinity = presetAntiAffinity(pod, twinLabels, peering);
  return {
    nodeSelector: peering.patch.nodeSelector,
    affinity: (nodeAffinity || podAntiAffinity) && { nodeAffinity, podAntiAffinity },
    tolerations: twinTolerations(pod, peering),
    topologySpreadConstraints: topologySpreadConstraints?.map((rule) => twinPodSelection(rule, pod, peering)),
    priorityClassName: (priorityClassName && mapClass(peering.priorityClasses, priorityClassName)) || undefined,
    runtimeClassName: twinRuntimeClass(pod, peering),
  };
}

export function twinTolerations({ spec }: Pod, { patch }: TranslationContext): Toleration[] {
  return [...(spec.tolerations ?? []).filter(({ key }) => key !== virtualNodeTaint.key), ...(patch.tolerations ?? [])];
}

function twinRuntimeClass({ metadata, spec }: Pod, peering: TranslationContext): string | undefined {
  const asked = metadata.annotations?.[annotations.remoteRuntimeClass];
  if (asked) return asked;
  const own = spec.runtimeClassName;
  if (own && own !== runtimeClassName) return (mapClass(peering.runtimeClasses, own) ?? own) || undefined;
  const fallback = peering.patch.runtimeClassName;
  return fallback && fallback !== runtimeClassName ? fallback : undefined;
}

function presetAntiAffinity(pod: Pod, twinLabels: StringMap, peering: TranslationContext): AntiAffinity | undefined {
  const preset = pod.metadata.annotations?.[annotations.antiAffinityPreset];
  if (preset === "propagate") {
    const own = pod.spec.affinity?.podAntiAffinity;
    return own && twinAntiAffinity(own, pod, peering);
  }
  if (preset !== "soft" && preset !== "hard") return undefined;

  const listed = pod.metadata.annotations?.[annotations.antiAffinityLabels]
    ?.split(",")
    .map((key) => twinLabelKey(key.trim(), peering));
  const chosen = omit(twinLabels, (key) => !listed?.includes(key));
  const varying = replicaLabels.map((key) => twinLabelKey(key, peering));
  // An empty selector would repel every pod in the namespace.
  const matchLabels =
    Object.keys(chosen).length > 0
      ? { ...chosen, ...selectionScope(pod, peering) }
      : omit(twinLabels, (key) => varying.includes(key) || key === labels.destination);
  const term = { topologyKey: "kubernetes.io/hostname", labelSelector: { matchLabels } };
  return preset === "hard"
    ? { requiredDuringSchedulingIgnoredDuringExecution: [term] }
    : { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 1, podAffinityTerm: term }] };
}

function twinAntiAffinity(own: AntiAffinity, pod: Pod, peering: TranslationContext): AntiAffinity {
  const required = own.requiredDuringSchedulingIgnoredDuringExecution;
  const preferred = own.preferredDuringSchedulingIgnoredDuringExecution;
  return {
    ...own,
    requiredDuringSchedulingIgnoredDuringExecution: required?.flatMap((term) => twinTerms(term, pod, peering)),
    preferredDuringSchedulingIgnoredDuringExecution: preferred?.flatMap((weighted) =>
      twinTerms(weighted.podAffinityTerm, pod, peering).map((podAffinityTerm) => ({ ...weighted, podAffinityTerm })),
    ),
  };
}

/** None for a term about namespaces that have no twins: with its list emptied, it would mean the pod's own. */
function twinTerms(term: PodAffinityTerm, pod: Pod, peering: TranslationContext): PodAffinityTerm[] {
  const namespaces = term.namespaces?.flatMap((namespace) => peering.namespaces.get(namespace) ?? []);
  if (term.namespaces?.length && !namespaces?.length && !term.namespaceSelector) return [];
  return [{ ...twinPodSelection(term, pod, peering), namespaces }];
}

interface PodSelection {
  labelSelector?: LabelSelector;
  matchLabelKeys?: string[];
  mismatchLabelKeys?: string[];
}

function twinPodSelection<T extends PodSelection>(rule: T, pod: Pod, peering: TranslationContext): T {
  // The consumer's API server may have merged these keys into the selector, and the provider's refuses to do it again.
  const unmerged = (keys: string[] | undefined): string[] | undefined => {
    const left = keys?.filter((key) => !rule.labelSelector?.matchExpressions?.some((merged) => merged.key === key));
    return left?.length ? left.map((key) => twinLabelKey(key, peering)) : undefined;
  };
  return {
    ...rule,
    labelSelector: rule.labelSelector && twinSelector(rule.labelSelector, peering, selectionScope(pod, peering)),
    matchLabelKeys: unmerged(rule.matchLabelKeys),
    mismatchLabelKeys: unmerged(rule.mismatchLabelKeys),
  };
}
