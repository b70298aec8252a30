import { records } from "../../src/api/names.ts";
import { Cache, type Cluster } from "../../src/kube/cache.ts";
import type { Live } from "../../src/kube/live.ts";
import { selectorOf, type NamespacedRef } from "../../src/kube/objects.ts";
import { pods } from "../../src/kube/resources.ts";
import type { KubeObject, Pod } from "../../src/kube/types.ts";
import type { Twin } from "../../src/pods/provider.ts";
import type { Peering } from "../../src/translate/peering.ts";
import { isFinished } from "../../src/translate/pod-status.ts";
import { historyOf, nodeOwnerLabels } from "../../src/translate/pod.ts";

/** This node's twins on the provider, found by the names that their pods have at home. */
export class TwinPods {
  readonly cache: Cache<Pod>;
  readonly #peering: Live<Peering>;
  /** Versions of twins that were seen stopping before they had finished. Their last version no longer shows it. */
  readonly #interrupted = new WeakSet<Pod>();
  #homeNamespaces: ReadonlyMap<string, string> = new Map();

  constructor(provider: Cluster, peering: Live<Peering>) {
    this.#peering = peering;
    this.cache = new Cache(provider, pods, {
      labelSelector: selectorOf(nodeOwnerLabels(peering.value)),
      without: "no pod can run there",
    });
    this.cache.onChange(({ object, previous }) => {
      const same = previous && previous.metadata.uid === object.metadata.uid;
      if (same && this.#isInterrupted(previous)) this.#interrupted.add(object);
    });
    peering.follow(({ namespaces }) => {
      this.#homeNamespaces = new Map([...namespaces].map(([home, twin]) => [twin, home]));
      this.cache.cover(namespaces.values());
    });
  }

  homeNamespace(twinNamespace: string | undefined): string | undefined {
    return this.#homeNamespaces.get(twinNamespace ?? "");
  }

  get(pod: { namespace?: string | undefined; name: string }): Pod | undefined {
    const namespace = this.#peering.value.namespaces.get(pod.namespace ?? "");
    const twin = namespace === undefined ? undefined : this.cache.get({ namespace, name: pod.name });
    return twin && isTwin(twin) ? twin : undefined;
  }

  /** The twin of this very pod, and not of an earlier one of its name. */
  of(pod: Pod): Pod | undefined {
    const twin = this.get(pod.metadata);
    return twin && isTwinOf(twin, pod) ? twin : undefined;
  }

  list(namespace: string): Pod[] {
    const twinNamespace = this.#peering.value.namespaces.get(namespace);
    return twinNamespace === undefined ? [] : this.cache.list(twinNamespace).filter(isTwin);
  }

  /** The pod at home that a twin, or a twin's token Secret, belongs to. */
  sourceOf({ metadata }: KubeObject): NamespacedRef | undefined {
    const namespace = this.homeNamespace(metadata.namespace);
    const name = metadata.annotations?.[records.sourceName];
    return namespace === undefined || name === undefined ? undefined : { namespace, name };
  }

  view(twin: Pod): Twin {
    const { uid = "", annotations, deletionTimestamp, deletionGracePeriodSeconds: graceSeconds = 0 } = twin.metadata;
    return {
      id: uid,
      podNamespace: annotations?.[records.sourceNamespace] ?? "",
      podUid: annotations?.[records.sourceUid] ?? "",
      status: twin.status ?? {},
      earlierRestarts: historyOf(twin).restarts,
      stopping: deletionTimestamp
        ? { dueAt: Date.parse(deletionTimestamp), graceSeconds, interrupted: this.#isInterrupted(twin) }
        : undefined,
    };
  }

  /** An API server gives no grace period to a pod that has finished. */
  #isInterrupted(twin: Pod): boolean {
    const { deletionTimestamp, deletionGracePeriodSeconds } = twin.metadata;
    if (!deletionTimestamp) return false;
    return !!deletionGracePeriodSeconds || !isFinished(twin.status) || this.#interrupted.has(twin);
  }
}

/** A copy that someone has made of a twin has its labels and annotations too, but another name. */
export function isTwin({ metadata }: KubeObject): boolean {
  const { annotations = {}, name } = metadata;
  return (
    annotations[records.sourceName] === name &&
    records.sourceUid in annotations &&
    records.sourceNamespace in annotations
  );
}

export function isTwinOf(twin: KubeObject, source: KubeObject): boolean {
  return twin.metadata.annotations?.[records.sourceUid] === source.metadata.uid;
}
