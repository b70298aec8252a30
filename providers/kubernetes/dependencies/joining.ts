import { labels } from "../../../src/api/names.ts";
import { Refused } from "../../../src/backend/backend.ts";
import type { PodDependency } from "../../../src/backend/dependency.ts";
import { notListed, Waiting, type Listing } from "../../../src/backend/waiting.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { ignoreStatus } from "../../../src/kube/errors.ts";
import { keyOf } from "../../../src/kube/objects.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import { disruptionBudgets, networkPolicies, secrets, services } from "../../../src/kube/resources.ts";
import { matchesSelector } from "../../../src/kube/selector.ts";
import type { DisruptionBudget, KubeObject, Pod, Service, StringMap } from "../../../src/kube/types.ts";
import { recordedSource } from "../../../src/mapping/ownership.ts";
import { referencesOf } from "../../../src/mapping/references.ts";
import { accountTokenType } from "../../../src/translate/data.ts";
import { twinPodMetadata } from "../../../src/translate/pod.ts";
import { listen } from "../../../src/util/signals.ts";
import { poll } from "../../../src/util/poll.ts";
import type { ProviderOptions } from "../options.ts";
import type { TwinPods } from "../pods/twin-pods.ts";

// When a second namespace joins a twin namespace, the first one's selectors match every twin there. So its twins get
// their namespace's label, then its selectors ask for that, and only then do the newcomer's twins start.

const lookAgainMs = 200;

/** Knows whether a namespace's twins have their label. Before that, a Service that asked for it would lose them. */
export class TwinLabelling {
  readonly #options: ProviderOptions;
  readonly #twins: TwinPods;
  readonly #states = new Map<string, "awaited" | "done">();
  readonly #listeners = new Set<(namespace: string) => void>();

  constructor(options: ProviderOptions, twins: TwinPods) {
    this.#options = options;
    this.#twins = twins;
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
    const { translation, handover, homePods } = this.#options;
    const lacksLabel = (twin: Pod): boolean =>
      !twin.metadata.labels?.[labels.namespace] &&
      recordedSource(twin).namespace === namespace &&
      !isFinished(twin.status) &&
      !twin.metadata.deletionTimestamp;
    const isDone = (): boolean => {
      const twinNamespace = translation.value.mapping.twinNamespace(namespace);
      // A twin that the provider lets nobody change must not hold up its namespace for good.
      if (Date.now() >= handover.sourceDueAt(namespace)) return true;
      return (
        this.#twins.cache.state(twinNamespace) !== "loading" && !this.#twins.cache.list(twinNamespace).some(lacksLabel)
      );
    };
    this.#states.set(namespace, isDone() ? "done" : "awaited");
    if (this.#states.get(namespace) === "done") return;
    const finish = (): void => {
      if (this.#states.has(namespace)) this.#states.set(namespace, "done");
      for (const listener of this.#listeners) listener(namespace);
    };
    poll(async () => isDone(), { signal: homePods.signal, delayMs: lookAgainMs }).then(finish, () => {});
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
      if (reason) throw new Waiting(reason, Date.now() + 5 * lookAgainMs);
    }
  };
}

/**
 * A namespace with plain names can mount what the provider itself keeps in the twin namespace. An account's token there,
 * such as the agent's, would open every other namespace's copies to it.
 */
export function providerTokens(
  { translation, provider }: ProviderOptions,
  copies: Pick<Cache<KubeObject>, "get">,
): PodDependency {
  return async ({ pod: { metadata, spec } }) => {
    const { mapping } = translation.value;
    if (!mapping.isShared(metadata.namespace) || mapping.qualifies(metadata.namespace)) return;
    for (const name of referencesOf(spec).secrets) {
      const ref = mapping.copyOf({ namespace: metadata.namespace, name });
      const found = ref && !copies.get(ref) && (await ignoreStatus(provider.client.get(secrets, ref), 403));
      if (found && found.type === accountTokenType)
        throw new Refused(
          `the provider's Secret ${keyOf(ref)} is an account's token, which no pod may use in a shared twin namespace`,
        );
    }
  };
}
