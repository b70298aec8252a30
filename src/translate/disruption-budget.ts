import { labels } from "../api/names.ts";
import { matchesSelector } from "../kube/selector.ts";
import { conditionOf } from "../kube/status.ts";
import type { DisruptionBudget, Pod } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { scopeLabels, twinMetadata, twinSelector } from "./metadata.ts";

/** More pods than any budget has, so that none may be evicted. */
const all = 1_000_000;

/** A budget with no selector covers no pod. */
export function covers({ spec }: DisruptionBudget, { metadata }: Pod): boolean {
  return !!spec.selector && matchesSelector(spec.selector, metadata.labels);
}

/**
 * Twins have no controller with a scale, so only a whole `minAvailable` works on the provider. The consumer has worked
 * out how many pods must stay healthy, in whatever form the budget says it, and the twins make up what is not elsewhere.
 */
export function twinBudget(
  budget: DisruptionBudget,
  healthyElsewhere: number,
  context: TranslationContext,
): DisruptionBudget {
  const { maxUnavailable, selector = {}, ...spec } = budget.spec;
  const scoped = twinSelector(selector, context, scopeLabels(budget.metadata.namespace, context));
  // A relay has our origin too, and is no replica.
  const matchExpressions = [...(scoped.matchExpressions ?? []), { key: labels.node, operator: "Exists" }];
  const desired = desiredHealthy(budget);
  const minAvailable = desired === undefined ? all : Math.max(desired - healthyElsewhere, 0);
  return {
    metadata: twinMetadata(budget.metadata, context),
    spec: {
      ...spec,
      selector: { ...scoped, matchExpressions },
      minAvailable,
      // A budget that wants no pod would not let an unready one go.
      ...(minAvailable === 0 && { unhealthyPodEvictionPolicy: "AlwaysAllow" }),
    },
  };
}

/** Undefined while the consumer itself allows no eviction for want of a count. */
function desiredHealthy({ metadata, status }: DisruptionBudget): number | undefined {
  const hasFailed = conditionOf(status?.conditions, "DisruptionAllowed")?.reason === "SyncFailed";
  const isCounted = status?.observedGeneration === metadata.generation && !!status?.expectedPods;
  return isCounted && !hasFailed ? status.desiredHealthy : undefined;
}
