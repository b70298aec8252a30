import { annotations, runtimeClassName } from "../api/names.ts";
import type { Machine } from "../api/pools.ts";
import { matchesSelector } from "../kube/selector.ts";
import type { Pod, PodSpec, StringMap } from "../kube/types.ts";
import { mapClass, type TranslationContext } from "./context.ts";
import { admits, isSelected } from "./machines.ts";
import { twinNodeAffinity, twinNodeSelector } from "./node-constraints.ts";
import type { PlacementFacts, Placing } from "./placement-facts.ts";
import { twinPodAffinity, twinPodAntiAffinity, twinSpread } from "./pod-affinity.ts";
import { firstTolerations } from "./pod-tolerations.ts";

/** The fields that choose among the provider's nodes. `report` hears of each rule that is not passed on as it is. */
export function twinPlacement(
  pod: Pod,
  twinLabels: StringMap,
  context: TranslationContext,
  facts: PlacementFacts,
  report: Placing["report"],
): Partial<PodSpec> {
  const { priorityClassName } = pod.spec;
  const tolerations = firstTolerations(pod, context, facts.taints);
  const isUsable = (machine: Machine): boolean =>
    matchesSelector({ matchLabels: facts.required }, machine.labels) &&
    isSelected(machine, context.patch) &&
    admits(machine, tolerations);
  // Most pods have no rule that needs the list, and a provider may have thousands of machines.
  let usable: Machine[] | undefined;
  const placing: Placing = {
    ...facts,
    selected: context.patch.nodeSelector ?? {},
    usable: () => (usable ??= facts.machines?.filter(isUsable) ?? []),
    report,
  };

  const nodeAffinity = twinNodeAffinity(pod, context, placing);
  const podAffinity = twinPodAffinity(pod, context, placing);
  const podAntiAffinity = twinPodAntiAffinity(pod, twinLabels, context, placing);
  return {
    nodeSelector: twinNodeSelector(pod, context, placing),
    affinity: (nodeAffinity ?? podAffinity ?? podAntiAffinity) && { nodeAffinity, podAffinity, podAntiAffinity },
    tolerations,
    topologySpreadConstraints: twinSpread(pod, context, placing),
    priorityClassName: (priorityClassName && mapClass(context.priorityClasses, priorityClassName)) || undefined,
    runtimeClassName: twinRuntimeClass(pod, context),
  };
}

function twinRuntimeClass({ metadata, spec }: Pod, context: TranslationContext): string | undefined {
  const asked = metadata.annotations?.[annotations.remoteRuntimeClass];
  if (asked) return asked;
  const own = spec.runtimeClassName;
  if (own && own !== runtimeClassName) return (mapClass(context.runtimeClasses, own) ?? own) || undefined;
  const fallback = context.patch.runtimeClassName;
  return fallback && fallback !== runtimeClassName ? fallback : undefined;
}
