import { records } from "../../src/api/names.ts";
import { Cache, type Cluster } from "../../src/kube/cache.ts";
import type { Live } from "../../src/kube/live.ts";
import { selectorOf, type NamespacedRef } from "../../src/kube/objects.ts";
import { pods } from "../../src/kube/resources.ts";
import type { KubeObject, Pod } from "../../src/kube/types.ts";
import type { Twin } from "../../src/pods/provider.ts";
import type { Peering } from "../../src/translate/peering.ts";
import { historyOf, nodeOwnerLabels } from "../../src/translate/pod.ts";

/** This node's twins on the provider, found by the names that their pods have at home. */
export class TwinPods {
  readonly cache: Cache<Pod>;
  readonly #peering: Live<Peering>;
  #homeNamespaces: ReadonlyMap<string, string> = new Map();

  constructor(provider: Cluster, peering: Live<Peering>) {
    this.#peering = peering;
    this.cache = new Cache(provider, pods, {
      labelSelector: selectorOf(nodeOwnerLabels(peering.value)),
      without: "no pod can run there",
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
}

/** A copy that someone has made of a twin has its labels and annotations too, but another name. */
export function isTwin({ metadata }: KubeObject): boolean {
  return metadata.annotations?.[records.sourceName] === metadata.name;
}

export function isTwinOf(twin: KubeObject, source: KubeObject): boolean {
  return twin.metadata.annotations?.[records.sourceUid] === source.metadata.uid;
}

export function viewOf(twin: Pod): Twin {
  const { uid = "", annotations, deletionTimestamp, deletionGracePeriodSeconds: graceSeconds = 0 } = twin.metadata;
  return {
    id: uid,
    podUid: annotations?.[records.sourceUid] ?? "",
    status: twin.status ?? {},
    earlierRestarts: historyOf(twin).restarts,
    // The timestamp marks the end of the grace period, and moves when that is shortened.
    stopping: deletionTimestamp
      ? { since: Date.parse(deletionTimestamp) - graceSeconds * 1000, graceSeconds }
      : undefined,
  };
}
