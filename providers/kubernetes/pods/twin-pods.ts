import { labels, managers, records } from "../../../src/api/names.ts";
import { shadowPods } from "../../../src/api/resources.ts";
import type { ShadowPod } from "../../../src/api/shadows.ts";
import { recordOf } from "../../../src/api/twin-record.ts";
import type { Twin } from "../../../src/backend/backend.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { hasLabels, selectorOf, type NamespacedRef, type Ref } from "../../../src/kube/objects.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import { pods } from "../../../src/kube/resources.ts";
import { sharingParts } from "../../../src/kube/sharing.ts";
import type { KubeObject, Pod, PodStatus, StringMap } from "../../../src/kube/types.ts";
import { sourcesConcerned } from "../../../src/mapping/changes.ts";
import {
  classify,
  isMadeFor,
  mayConcern,
  recordedSource,
  sourceOf,
  sourceRecords,
} from "../../../src/mapping/ownership.ts";
import { isQualified, withSourceNamesIn } from "../../../src/mapping/qualified-names.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import { nodeOwnerLabels } from "../../../src/translate/pod.ts";
import { originOf } from "../../../src/translate/source-names.ts";
import type { Live } from "../../../src/util/live.ts";
import type { ProviderOptions } from "../options.ts";

/** This node's twins on the provider, found by the names of their pods on the consumer. */
export class TwinPods {
  readonly cache: Cache<Pod>;
  readonly shadows: Cache<ShadowPod>;
  readonly #homePods: Cache<Pod>;
  readonly #translation: Live<TranslationContext>;
  /** Versions of twins that were seen stopping before they had finished. Their last version no longer shows it. */
  readonly #interrupted = new WeakSet<object>();
  readonly #statuses = new WeakMap<PodStatus, PodStatus>();

  constructor({ provider, translation, homePods }: ProviderOptions) {
    this.#translation = translation;
    this.#homePods = homePods;
    const labelSelector = selectorOf(nodeOwnerLabels(translation.value));
    this.cache = new Cache(provider, pods, {
      labelSelector,
      transform: sharingParts(),
      without: "no pod can run there",
    });
    this.shadows = new Cache(provider, shadowPods, { labelSelector, lazy: true });
    this.cache.onChange(({ object, previous }) => {
      const same = previous && previous.metadata.uid === object.metadata.uid;
      if (same && this.#isInterrupted(previous)) this.#interrupted.add(object.metadata);
      if (shadowOwning(object)) this.shadows.wake(object.metadata.namespace ?? "");
    });
    translation.follow(({ mapping }) => {
      for (const cache of [this.cache, this.shadows]) cache.setNamespaces(mapping.targetNamespaces);
    });
  }

  /** Reports each change of state of a cache on the provider, by the consumer namespaces that it concerns. */
  onStateOf(cache: Pick<Cache<KubeObject>, "onState">, listener: (namespace: string | undefined) => void): void {
    cache.onState((namespace) => {
      for (const each of sourcesConcerned(this.#translation.value.mapping, namespace)) listener(each);
    });
  }

  get(pod: Ref): Pod | undefined {
    return this.#find(this.cache, pod);
  }

  shadowOf(pod: Ref): ShadowPod | undefined {
    return this.#find(this.shadows, pod);
  }

  /** The twin of this very pod, and not of an earlier one of its name. */
  of(pod: Pod): Pod | undefined {
    const twin = this.get(pod.metadata);
    return twin && isMadeFor(twin, pod) ? twin : undefined;
  }

  /** The pods of a consumer namespace that have a twin or a ShadowPod. */
  podsIn(namespace: string): NamespacedRef[] {
    const { mapping } = this.#translation.value;
    return mapping
      .targetNamespacesOf(namespace)
      .flatMap((twinNamespace) => [...this.cache.list(twinNamespace), ...this.shadows.list(twinNamespace)])
      .filter((object) => mayConcern(object, namespace, mapping))
      .map(({ metadata }) => mapping.sourceOf(metadata))
      .flatMap((pod) => (pod?.namespace === namespace ? [pod] : []));
  }

  /** Whether a twin of a pod from this consumer namespace may still be running in this twin namespace. */
  hasRunningTwin(namespace: string, twinNamespace: string): boolean {
    const runs = (twin: Pod): boolean => recordedSource(twin).namespace === namespace && !isFinished(twin.status);
    return this.cache.state(twinNamespace) !== "ready" || this.cache.list(twinNamespace).some(runs);
  }

  /**
   * The Pod or ShadowPod with up-to-date annotations of its source. A Pod's can lag behind its ShadowPod's. Liqo's agent
   * writes none, so what it left belongs to the consumer's pod of that name if Liqo has labelled that, or else to no pod.
   */
  withSourceRecords<T extends KubeObject>(object: T): T {
    const { metadata } = object;
    const isShadow = "spec" in object && "pod" in (object.spec as object);
    if (!isShadow && metadata.labels?.[labels.managedBy] !== managers.shadowPod) return object;
    const shadow = isShadow ? undefined : this.shadows.get(metadata);
    const latest = shadow && shadow.metadata.uid === shadowOwning(object)?.metadata.uid ? shadow : undefined;
    let annotations = { ...metadata.annotations, ...latest?.metadata.annotations };
    if (!(records.sourceUid in annotations) && hasLabels(object, nodeOwnerLabels(this.#translation.value))) {
      const ref = this.#translation.value.mapping.sourceOf(metadata) ?? { name: metadata.name };
      const pod = this.#homePods.get(ref);
      const known = pod && recordOf(pod)?.id;
      const isItsPod =
        pod?.metadata.labels?.[labels.shadowPod] === "true" && (isShadow || !known || known === metadata.uid);
      annotations = { ...annotations, ...sourceRecords(isItsPod ? pod.metadata : ref) };
    }
    const seen = { ...metadata, annotations };
    if (this.#interrupted.has(metadata)) this.#interrupted.add(seen);
    return { ...object, metadata: seen };
  }

  /** Whether a Pod or ShadowPod from outside the caches is this node's. */
  isOurs(object: KubeObject): boolean {
    return this.isTwin(object, nodeOwnerLabels(this.#translation.value));
  }

  /** False for a duplicate that someone has made of a twin, and for what Liqo's agent left, until `withSourceRecords` has been applied. */
  isTwin(object: KubeObject, ownerLabels?: StringMap): boolean {
    return classify(object, { resource: pods, labels: ownerLabels }) === "ours";
  }

  podOf(twin: KubeObject): NamespacedRef | undefined {
    return this.isTwin(twin) ? sourceOf(twin, this.#translation.value.mapping) : undefined;
  }

  toTwin(twin: Pod): Twin {
    const { uid = "", deletionTimestamp, deletionGracePeriodSeconds: graceSeconds = 0 } = twin.metadata;
    const source = recordedSource(twin);
    const isRenamed = twin.metadata.name !== source.name && isQualified(twin.metadata.name);
    const pod = isRenamed ? this.#homePods.get(source) : undefined;
    return {
      id: uid,
      name: isRenamed ? twin.metadata.name : undefined,
      podNamespace: source.namespace,
      podName: source.name,
      podUid: source.uid,
      status: (pod ? this.#statusAtHome(twin, pod) : twin.status) ?? {},
      homeLabels: shadowOwning(twin) && { [labels.shadowPod]: "true" },
      ignoresDeadline: ignoresSpecChanges(twin),
      stopping: deletionTimestamp
        ? { dueAt: Date.parse(deletionTimestamp), graceSeconds, interrupted: this.#isInterrupted(twin) }
        : undefined,
    };
  }

  /** Its messages name the pod and what that refers to as the consumer knows them. */
  #statusAtHome({ status }: Pod, pod: Pod): Pod["status"] {
    if (!status) return undefined;
    const known = this.#statuses.get(status) ?? withSourceNamesIn(status, originOf(pod, this.#translation.value));
    this.#statuses.set(status, known);
    return known;
  }

  #find<T extends KubeObject>(cache: Cache<T>, pod: Ref): T | undefined {
    const ref = this.#translation.value.mapping.copyOf(pod);
    const cached = ref && cache.get(ref);
    const found = cached && this.withSourceRecords(cached);
    return found && this.isTwin(found) ? found : undefined;
  }

  /** Whether the twin was deleted before it had finished. An API server gives a finished pod no grace period. */
  #isInterrupted(twin: Pod): boolean {
    const { deletionTimestamp, deletionGracePeriodSeconds } = twin.metadata;
    if (!deletionTimestamp) return false;
    return !!deletionGracePeriodSeconds || !isFinished(twin.status) || this.#interrupted.has(twin.metadata);
  }
}

/** The name and UID of the ShadowPod from which a Pod was made. */
export function shadowOwning({ metadata }: KubeObject): KubeObject | undefined {
  const owner = metadata.ownerReferences?.find(({ kind, controller }) => controller && kind === shadowPods.kind);
  return owner && { metadata: { namespace: metadata.namespace, name: owner.name, uid: owner.uid } };
}

/** Whether the Pod comes from Liqo's controller, which passes on no change to a ShadowPod's spec. */
export function ignoresSpecChanges(twin: Pod): boolean {
  return !!shadowOwning(twin) && twin.metadata.annotations?.[records.shadowApplied] === undefined;
}
