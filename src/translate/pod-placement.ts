import { annotations, labels, runtimeClassName, virtualNodeTaint } from "../api/names.ts";
import { omit } from "../kube/objects.ts";
import type { Affinity, LabelSelector, Pod, PodAffinityTerm, PodSpec, StringMap, Toleration } from "../kube/types.ts";
import { mapClass, type TranslationContext } from "./context.ts";
import { selectionScope, twinLabelKey, twinSelector } from "./metadata.ts";

// A pod's own node selector and affinities chose the virtual node. These fields choose among the provider's nodes.

type AntiAffinity = NonNullable<Affinity["podAntiAffinity"]>;

/** Labels that differ between a workload's replicas. A preset ignores them, so that it repels all replicas. */
const replicaLabels = [
  "apps.kubernetes.io/pod-index",
  "batch.kubernetes.io/job-completion-index",
  "controller-revision-hash",
  "pod-template-hash",
  "statefulset.kubernetes.io/pod-name",
];

export function twinPlacement(pod: Pod, twinLabels: StringMap, context: TranslationContext): Partial<PodSpec> {
  const { priorityClassName, topologySpreadConstraints } = pod.spec;
  const nodeAffinity = context.patch.affinity?.nodeAffinity;
  const podAntiAffinity = presetAntiAffinity(pod, twinLabels, context);
  return {
    nodeSelector: context.patch.nodeSelector,
    affinity: (nodeAffinity || podAntiAffinity) && { nodeAffinity, podAntiAffinity },
    tolerations: twinTolerations(pod, context),
    topologySpreadConstraints: topologySpreadConstraints?.map((rule) => twinPodSelection(rule, pod, context)),
    priorityClassName: (priorityClassName && mapClass(context.priorityClasses, priorityClassName)) || undefined,
    runtimeClassName: twinRuntimeClass(pod, context),
  };
}

export function twinTolerations({ spec }: Pod, { patch }: TranslationContext): Toleration[] {
  return [...(spec.tolerations ?? []).filter(({ key }) => key !== virtualNodeTaint.key), ...(patch.tolerations ?? [])];
}

function twinRuntimeClass({ metadata, spec }: Pod, context: TranslationContext): string | undefined {
  const asked = metadata.annotations?.[annotations.remoteRuntimeClass];
  if (asked) return asked;
  const own = spec.runtimeClassName;
  if (own && own !== runtimeClassName) return (mapClass(context.runtimeClasses, own) ?? own) || undefined;
  const fallback = context.patch.runtimeClassName;
  return fallback && fallback !== runtimeClassName ? fallback : undefined;
}

function presetAntiAffinity(pod: Pod, twinLabels: StringMap, context: TranslationContext): AntiAffinity | undefined {
  const preset = pod.metadata.annotations?.[annotations.antiAffinityPreset];
  if (preset === "propagate") {
    const own = pod.spec.affinity?.podAntiAffinity;
    return own && twinAntiAffinity(own, pod, context);
  }
  if (preset !== "soft" && preset !== "hard") return undefined;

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
  const term = { topologyKey: "kubernetes.io/hostname", labelSelector: { matchLabels } };
  return preset === "hard"
    ? { requiredDuringSchedulingIgnoredDuringExecution: [term] }
    : { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 1, podAffinityTerm: term }] };
}

function twinAntiAffinity(own: AntiAffinity, pod: Pod, context: TranslationContext): AntiAffinity {
  const required = own.requiredDuringSchedulingIgnoredDuringExecution;
  const preferred = own.preferredDuringSchedulingIgnoredDuringExecution;
  return {
    ...own,
    requiredDuringSchedulingIgnoredDuringExecution: required?.flatMap((term) => twinTerms(term, pod, context)),
    preferredDuringSchedulingIgnoredDuringExecution: preferred?.flatMap((weighted) =>
      twinTerms(weighted.podAffinityTerm, pod, context).map((podAffinityTerm) => ({ ...weighted, podAffinityTerm })),
    ),
  };
}

/** Drops a term that lists only unmapped namespaces, because an empty list would mean the pod's own namespace. */
function twinTerms(term: PodAffinityTerm, pod: Pod, context: TranslationContext): PodAffinityTerm[] {
  const namespaces = term.namespaces?.flatMap((namespace) => context.mapping.twinNamespace(namespace) ?? []);
  if (term.namespaces?.length && !namespaces?.length && !term.namespaceSelector) return [];
  return [{ ...twinPodSelection(term, pod, context), namespaces }];
}

interface PodSelection {
  labelSelector?: LabelSelector;
  matchLabelKeys?: string[];
  mismatchLabelKeys?: string[];
}

function twinPodSelection<T extends PodSelection>(rule: T, pod: Pod, context: TranslationContext): T {
  // The consumer's API server may have merged these keys into the selector, and the provider's refuses to do it again.
  const unmerged = (keys: string[] | undefined): string[] | undefined => {
    const left = keys?.filter((key) => !rule.labelSelector?.matchExpressions?.some((merged) => merged.key === key));
    return left?.length ? left.map((key) => twinLabelKey(key, context)) : undefined;
  };
  return {
    ...rule,
    labelSelector: rule.labelSelector && twinSelector(rule.labelSelector, context, selectionScope(pod, context)),
    matchLabelKeys: unmerged(rule.matchLabelKeys),
    mismatchLabelKeys: unmerged(rule.mismatchLabelKeys),
  };
}
