import { annotations, labels, runtimeClassName, virtualNodeTaint } from "../api/names.ts";
import { omit } from "../kube/objects.ts";
import type { Affinity, LabelSelector, Pod, PodAffinityTerm, PodSpec, StringMap, Toleration } from "../kube/types.ts";
import { twinLabelKey, twinSelector } from "./metadata.ts";
import { mapClass, type Peering } from "./peering.ts";

// A pod's own node selector and affinities chose the virtual node. These fields choose among the provider's nodes.

/** They differ between the replicas of one workload, which a preset is meant to keep apart. */
const replicaLabels = new Set([
  "apps.kubernetes.io/pod-index",
  "batch.kubernetes.io/job-completion-index",
  "controller-revision-hash",
  "pod-template-hash",
  "statefulset.kubernetes.io/pod-name",
]);

export function twinPlacement(pod: Pod, twinLabels: StringMap, peering: Peering): Partial<PodSpec> {
  const { priorityClassName, topologySpreadConstraints } = pod.spec;
  const nodeAffinity = peering.patch.affinity?.nodeAffinity;
  const podAntiAffinity = presetAntiAffinity(pod, twinLabels, peering);
  return {
    nodeSelector: peering.patch.nodeSelector,
    affinity: (nodeAffinity || podAntiAffinity) && { nodeAffinity, podAntiAffinity },
    tolerations: twinTolerations(pod, peering),
    topologySpreadConstraints: topologySpreadConstraints?.map((rule) => twinPodSelection(rule, peering)),
    priorityClassName: (priorityClassName && mapClass(peering.priorityClasses, priorityClassName)) || undefined,
    runtimeClassName: twinRuntimeClass(pod, peering),
  };
}

export function twinTolerations({ spec }: Pod, { patch }: Peering): Toleration[] {
  return [...(spec.tolerations ?? []).filter(({ key }) => key !== virtualNodeTaint.key), ...(patch.tolerations ?? [])];
}

function twinRuntimeClass({ metadata, spec }: Pod, peering: Peering): string | undefined {
  const asked = metadata.annotations?.[annotations.remoteRuntimeClass];
  if (asked) return asked;
  const own = spec.runtimeClassName;
  if (own && own !== runtimeClassName) return (mapClass(peering.runtimeClasses, own) ?? own) || undefined;
  const fallback = peering.patch.runtimeClassName;
  return fallback && fallback !== runtimeClassName ? fallback : undefined;
}

function presetAntiAffinity(pod: Pod, twinLabels: StringMap, peering: Peering): Affinity["podAntiAffinity"] {
  const preset = pod.metadata.annotations?.[annotations.antiAffinityPreset];
  if (preset === "propagate") {
    const own = pod.spec.affinity?.podAntiAffinity;
    return (
      own && {
        ...own,
        requiredDuringSchedulingIgnoredDuringExecution: own.requiredDuringSchedulingIgnoredDuringExecution?.map(
          (term) => twinTerm(term, peering),
        ),
        preferredDuringSchedulingIgnoredDuringExecution: own.preferredDuringSchedulingIgnoredDuringExecution?.map(
          (weighted) => ({ ...weighted, podAffinityTerm: twinTerm(weighted.podAffinityTerm, peering) }),
        ),
      }
    );
  }
  if (preset !== "soft" && preset !== "hard") return undefined;

  const listed = pod.metadata.annotations?.[annotations.antiAffinityLabels]
    ?.split(",")
    .map((key) => twinLabelKey(key.trim(), peering));
  const chosen = omit(twinLabels, (key) => !listed?.includes(key));
  // An empty selector would repel every pod in the namespace.
  const matchLabels =
    Object.keys(chosen).length > 0
      ? chosen
      : omit(twinLabels, (key) => replicaLabels.has(key) || key === labels.destination);
  const term = { topologyKey: "kubernetes.io/hostname", labelSelector: { matchLabels } };
  return preset === "hard"
    ? { requiredDuringSchedulingIgnoredDuringExecution: [term] }
    : { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 1, podAffinityTerm: term }] };
}

function twinTerm(term: PodAffinityTerm, peering: Peering): PodAffinityTerm {
  const namespaces = term.namespaces?.flatMap((namespace) => peering.namespaces.get(namespace) ?? []);
  return { ...twinPodSelection(term, peering), namespaces };
}

interface PodSelection {
  labelSelector?: LabelSelector;
  matchLabelKeys?: string[];
  mismatchLabelKeys?: string[];
}

function twinPodSelection<T extends PodSelection>(rule: T, peering: Peering): T {
  // The consumer's API server may have merged these keys into the selector, and the provider's refuses to do it again.
  const unmerged = (keys: string[] | undefined): string[] | undefined => {
    const left = keys?.filter((key) => !rule.labelSelector?.matchExpressions?.some((merged) => merged.key === key));
    return left?.length ? left.map((key) => twinLabelKey(key, peering)) : undefined;
  };
  return {
    ...rule,
    labelSelector: rule.labelSelector && twinSelector(rule.labelSelector, peering),
    matchLabelKeys: unmerged(rule.matchLabelKeys),
    mismatchLabelKeys: unmerged(rule.mismatchLabelKeys),
  };
}
