import { LRUCache } from "lru-cache";
import { agentRecordOf } from "../../../src/api/agent-record.ts";
import { labels } from "../../../src/api/names.ts";
import { keeperOf } from "../../../src/api/pools.ts";
import { recordOf } from "../../../src/api/twin-record.ts";
import { passes } from "../../../src/kinds/kind.ts";
import { watch } from "../../../src/kube/controller.ts";
import { isFinished, isReady } from "../../../src/kube/pods.ts";
import { disruptionBudgets, pods } from "../../../src/kube/resources.ts";
import { selectorText } from "../../../src/kube/selector.ts";
import type { DisruptionBudget, Pod } from "../../../src/kube/types.ts";
import { covers, twinBudget } from "../../../src/translate/disruption-budget.ts";
import { staysHome } from "../../../src/translate/pod-checks.ts";
import { pause } from "../../../src/util/time.ts";
import type { ProviderOptions } from "../options.ts";
import type { Outgoing, RunningKind } from "./outgoing.ts";

/** A budget's status changes with each of its pods, so a rest follows each count that is this many times as long. */
const restFactor = 4;

/** Gives the provider each budget that covers one of the agent's pods, so that a drain there keeps to it. */
export function reflectBudgets(outgoing: Outgoing): RunningKind {
  const { options } = outgoing;
  const { homePods, kinds } = options;
  const source = outgoing.homeCache(disruptionBudgets, { optional: true });
  const restsUntil = new LRUCache<string, number>({ max: 1000 });
  const budgetsOf = (pod: Pod | undefined): DisruptionBudget[] =>
    pod ? source.list(pod.metadata.namespace).filter((budget) => covers(budget, pod)) : [];

  return outgoing.reflect<DisruptionBudget, DisruptionBudget>(
    {
      wanted: (budget) =>
        passes(budget, "DenyList") &&
        homePods
          .list(budget.metadata.namespace)
          .some((pod) => covers(budget, pod) && !staysHome(pod) && !isFinished(pod.status)),
      async twin(budget, context) {
        const uid = budget.metadata.uid ?? "";
        await pause((restsUntil.get(uid) ?? 0) - Date.now(), source.signal);
        const startedAt = Date.now();
        const healthy = await countHealthyElsewhere(options, budget);
        restsUntil.set(uid, Date.now() + Math.min(restFactor * (Date.now() - startedAt), 1000));
        return twinBudget(budget, healthy, context);
      },
    },
    {
      source,
      target: outgoing.twinCache(disruptionBudgets, { lazy: "always" }),
      workers: kinds.poddisruptionbudget.workers,
      watches: (stale) => [
        // The budget's status stays as it is if one of our pods turns Ready just as another, elsewhere, turns unready.
        watch(
          homePods,
          (pod, { previous }) => stale([...budgetsOf(pod), ...budgetsOf(previous)]),
          (pod) => [pod.metadata.labels, isReady(pod), isFinished(pod.status)],
        ),
      ],
    },
  );
}

/**
 * The budget's healthy pods that its copy does not count. They are listed, and not worked out from the budget's
 * status: that lags behind an evicted twin, whose pod would pass for a healthy one elsewhere and allow a second eviction.
 */
async function countHealthyElsewhere(options: ProviderOptions, budget: DisruptionBudget): Promise<number> {
  const { home, translation, virtualNodes } = options;
  const { nodeName, poolNodes, providerId, mapping } = translation.value;
  const { namespace } = budget.metadata;
  const serverOf = (name: string): string | undefined => {
    const node = virtualNodes.get({ name });
    const keeper = node && virtualNodes.get({ name: keeperOf(node) ?? name });
    return keeper && agentRecordOf(keeper).provider?.server;
  };
  // Agents that get their settings in different ways may know one provider by different IDs.
  const hasSameProvider = (name: string): boolean =>
    virtualNodes.get({ name })?.metadata.labels?.[labels.remoteClusterId] === providerId ||
    serverOf(name) === (serverOf(nodeName) ?? "");
  const isSiblings = (pod: Pod): boolean =>
    recordOf(pod)?.twinNamespace === mapping.twinNamespace(namespace) && hasSameProvider(pod.spec.nodeName ?? "");
  const scope = {
    namespace,
    labelSelector: selectorText(budget.spec.selector ?? {}),
    fieldSelector: [nodeName, ...poolNodes].map((name) => `spec.nodeName!=${name}`).join(","),
  };
  let count = 0;
  await home.client.each(pods, scope, (pod) => {
    const { name, deletionTimestamp } = pod.metadata;
    const isLeaving = !!deletionTimestamp || Object.hasOwn(budget.status?.disruptedPods ?? {}, name);
    if (isReady(pod) && !isLeaving && !isSiblings(pod)) count++;
  });
  return count;
}
