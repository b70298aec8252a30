import { labels } from "../../../src/api/names.ts";
import type { PodDependency } from "../../../src/backend/dependency.ts";
import { notListed, Waiting, type Listing } from "../../../src/backend/waiting.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { keyOf } from "../../../src/kube/objects.ts";
import { disruptionBudgets, networkPolicies, pods, services } from "../../../src/kube/resources.ts";
import { matchesSelector } from "../../../src/kube/selector.ts";
import type { DisruptionBudget, KubeObject, Service, StringMap } from "../../../src/kube/types.ts";
import { recordedSource } from "../../../src/mapping/ownership.ts";
import { twinPodMetadata } from "../../../src/translate/pod.ts";
import { listen } from "../../../src/util/signals.ts";
import { poll } from "../../../src/util/poll.ts";
import type { ProviderOptions } from "../options.ts";

// When a second namespace joins a twin namespace, the first one's selectors match every twin there. So its twins get
// their namespace's label, then its selectors ask for that, and only then do the newcomer's twins start.

const lookAgainMs = 500;

/** Knows whether a namespace's twins have their label. Before that, a Service that asked for it would lose them. */
export class TwinLabelling {
  readonly #options: ProviderOptions;
  readonly #states = new Map<string, "awaited" | "done">();
  readonly #listeners = new Set<(namespace: string) => void>();

  constructor(options: ProviderOptions) {
    this.#options = options;
    options.translation.follow(({ mapping }) => {
      for (const namespace of this.#states.keys()) if (!mapping.isShared(namespace)) this.#states.delete(namespace);
    });
  }

  isAwaited(namespace: string): boolean {
    const { mapping } = this.#options.translation.value;
    if (!mapping.isShared(namespace) || mapping.qualifies(namespace)) return false;
    if (!this.#states.has(namespace)) this.#await(namespace);
    return this.#states.get(namespace) === "awaited";
  }

  /** The listener hears of each namespace that is no longer awaited. */
  onChange(listener: (namespace: string) => void, until: AbortSignal): void {
    listen(this.#listeners, listener, until);
  }

  #await(namespace: string): void {
    const { handover, homePods } = this.#options;
    // A twin that nobody labels, as when a sibling's agent is down, must not hold up its namespace for good.
    const isDone = async (): Promise<boolean> =>
      Date.now() >= handover.sourceDueAt(namespace) || this.#allHaveLabel(namespace).catch(() => false);
    const finish = (): void => {
      if (this.#states.has(namespace)) this.#states.set(namespace, "done");
      for (const listener of this.#listeners) listener(namespace);
    };
    this.#states.set(namespace, "awaited");
    poll(isDone, { signal: homePods.signal, delayMs: lookAgainMs }).then(finish, () => {});
  }

  /** Asks the provider, since no cache has the twins of sibling nodes. */
  async #allHaveLabel(namespace: string): Promise<boolean> {
    const { translation, provider } = this.#options;
    const { mapping, homeId } = translation.value;
    if (!mapping.isShared(namespace)) return true;
    const unlabelled = await provider.client.list(pods, {
      namespace: mapping.twinNamespace(namespace),
      labelSelector: `${labels.origin}=${homeId},${labels.node},!${labels.namespace}`,
      fieldSelector: "status.phase!=Succeeded,status.phase!=Failed",
      metadataOnly: true,
    });
    return !unlabelled.some((twin) => recordedSource(twin).namespace === namespace && !twin.metadata.deletionTimestamp);
  }
}

/** Whether a copy could select a pod with these labels, by its kind. A policy's peers can select any. */
const selectors: Record<string, (copy: KubeObject, own: StringMap) => boolean> = {
  [services.kind]: (copy, own) => {
    const matchLabels = (copy as Service).spec.selector;
    return !!matchLabels && matchesSelector({ matchLabels }, own);
  },
  [disruptionBudgets.kind]: (copy, own) => matchesSelector((copy as DisruptionBudget).spec.selector ?? {}, own),
  [networkPolicies.kind]: () => true,
};

export type CopyCache = Listing & Pick<Cache<KubeObject>, "resource" | "list">;

/** Holds a twin back while a copy from another namespace, written before the twin namespace was shared, would select it. */
export function unscopedCopies({ translation }: ProviderOptions, caches: readonly CopyCache[]): PodDependency {
  const selecting = caches.filter(({ resource }) => resource.kind in selectors);
  return async ({ pod }) => {
    const context = translation.value;
    const { namespace } = pod.metadata;
    if (!context.mapping.isShared(namespace)) return;
    const { namespace: twinNamespace, labels: own } = twinPodMetadata(pod, context);
    for (const cache of selecting) {
      const { kind } = cache.resource;
      const isUnscoped = (copy: KubeObject): boolean =>
        !copy.metadata.labels?.[labels.namespace] &&
        ![namespace, ""].includes(recordedSource(copy).namespace) &&
        !!selectors[kind]?.(copy, own);
      const copy = cache.list(twinNamespace).find(isUnscoped);
      const reason = copy
        ? `the copy of ${kind} ${keyOf(recordedSource(copy))} does not keep to its own namespace's twins yet`
        : notListed(cache, twinNamespace);
      if (reason) throw new Waiting(reason, Date.now() + 2 * lookAgainMs);
    }
  };
}
