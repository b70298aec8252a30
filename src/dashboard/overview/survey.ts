import { records } from "../../api/names.ts";
import { names } from "../../api/peering-names.ts";
import { Cache, type CacheOptions, type Cluster } from "../../kube/cache.ts";
import { omit } from "../../kube/objects.ts";
import { pods } from "../../kube/resources.ts";
import type { Change } from "../../kube/store.ts";
import type { KubeObject, Node, Pod, Resource } from "../../kube/types.ts";
import { Live } from "../../util/live.ts";
import { onAbort } from "../../util/signals.ts";
import { every } from "../../util/time.ts";
import type { Catalog } from "../catalog.ts";
import { problemOf } from "../feed.ts";
import type { FeedMessage, Situation } from "../protocol.ts";
import { kindIdOf, watchedKinds, type Facts, type WatchedKind } from "./facts.ts";
import { podDigest, type PodDigest } from "./pods.ts";
import type { Missing, PodScope } from "./views.ts";

const gatherMs = 150;
/** What is only waiting becomes stuck with no change to any object. */
const tickMs = 5000;

function transform({ metadata, ...rest }: KubeObject): KubeObject {
  const annotations = omit(metadata.annotations, (key) => key !== records.agent);
  return { ...rest, metadata: { ...metadata, annotations } };
}

const options: Partial<Record<WatchedKind, CacheOptions<KubeObject>>> = {
  nodes: { transform: (node: Node): Node => ({ ...transform(node), status: { ...node.status, images: undefined } }) },
  configMaps: { labelSelector: "app.kubernetes.io/name=clusterid-configmap", optional: true },
  leases: { fieldSelector: `metadata.name=${names.controllerLease}`, optional: true },
};

/** One set of watches for all pages, so that opening one lists nothing. */
export class Survey {
  readonly #cluster: Cluster;
  readonly #situation: Live<Situation>;
  readonly #caches = new Map<string, Cache<KubeObject>>();
  readonly #allPods: Cache<PodDigest>;
  /** Those of the context's namespace, for a credential that may not read all. */
  #somePods: Cache<PodDigest> | undefined;
  readonly #podListeners = new Set<(change: Change<PodDigest>) => void>();
  readonly #version = new Live(0);
  #discovery: FeedMessage["state"] = "loading";
  #facts: Facts | undefined;
  #isDue = false;
  #lastSeen = Date.now();

  constructor(cluster: Cluster, situation: Live<Situation>) {
    this.#cluster = cluster;
    this.#situation = situation;
    this.#allPods = this.#podCache(undefined);
  }

  /** Only kinds that the cluster serves are watched: to a narrow credential, an absent kind looks forbidden. */
  start(catalog: Catalog): this {
    const { signal } = this.#cluster.client.transport;
    this.#allPods.onState(() => {
      if (typeof this.#allPods.state() === "object") this.#somePods ??= this.#podCache(this.#namespace).start();
    });
    this.#allPods.start();
    const put = (id: string): void => {
      const [name, resource] = Object.entries(watchedKinds).find(([, each]) => kindIdOf(each) === id) ?? [];
      if (!resource || this.#caches.has(id)) return;
      const cache = new Cache<KubeObject>(this.#cluster, resource, { transform, ...options[name as WatchedKind] });
      this.#caches.set(id, this.#heeded(cache).start());
    };
    const drop = (id: string): void => {
      this.#caches.get(id)?.stop();
      this.#caches.delete(id);
    };
    const setState = (state: FeedMessage["state"]): void => {
      this.#discovery = state;
      this.#changed();
    };
    catalog.show({ put, drop, setState }, signal);
    void every(tickMs, signal, async () => this.#changed());
    return this;
  }

  /** Calls the listener now, and soon after each change. */
  follow(listener: () => void, signal: AbortSignal): void {
    this.#version.follow(listener, signal);
  }

  onPod(listener: (change: Change<PodDigest>) => void, signal: AbortSignal): void {
    this.#podListeners.add(listener);
    onAbort(signal, () => this.#podListeners.delete(listener));
  }

  /** Of all but pods, which take longest. */
  state(): FeedMessage["state"] {
    if (this.#discovery !== "ready") return this.#discovery;
    return [...this.#caches.values()].some((cache) => cache.state() === "loading") ? "loading" : "ready";
  }

  pods(): { cache: Cache<PodDigest>; state: FeedMessage["state"] } {
    const cache = this.#allPods.state() === "ready" ? this.#allPods : (this.#somePods ?? this.#allPods);
    const state = cache.state();
    const isLost = state === "loading" && typeof this.#discovery === "object";
    return { cache, state: isLost ? this.#discovery : typeof state === "string" ? state : problemOf(state) };
  }

  facts(): Facts {
    return (this.#facts ??= this.#gather());
  }

  #gather(): Facts {
    const listed = <T extends KubeObject>(cache: Cache<T> | undefined): T[] =>
      cache?.state() === "ready" ? cache.list() : [];
    const objects = Object.entries(watchedKinds).map(([name, kind]) => [
      name,
      listed(this.#caches.get(kindIdOf(kind))),
    ]);
    const missing = [this.#allPods, ...this.#caches.values()].flatMap((cache): Missing[] => {
      const [state, { kind }] = [cache.state(), cache.resource];
      const what = kind === "ConfigMap" ? "the cluster's ID" : kind === "Lease" ? "the controller's Lease" : `${kind}s`;
      const hasController = this.#caches.has(kindIdOf(watchedKinds.foreignClusters));
      const matters = hasController || (kind !== "ConfigMap" && kind !== "Lease");
      return typeof state === "object" && state.code === 403 && matters ? [{ what, message: state.message }] : [];
    });
    const { cache, state } = this.pods();
    const readScope: PodScope = cache === this.#allPods ? "all" : { namespace: this.#namespace };
    // While the cluster is out of reach nothing is known to have lasted.
    if (!this.#situation.value.lost) this.#lastSeen = Date.now();
    return {
      ...(Object.fromEntries(objects) as Pick<Facts, WatchedKind>),
      pods: listed(cache),
      podScope: state === "ready" ? readScope : state === "loading" ? state : "none",
      missing,
      now: this.#lastSeen,
    };
  }

  get #namespace(): string {
    return this.#situation.value.namespace ?? "default";
  }

  #podCache(namespace: string | undefined): Cache<PodDigest> {
    const cache = new Cache(this.#cluster, pods as Resource<unknown> as Resource<PodDigest>, {
      namespace,
      transform: (pod: KubeObject) => podDigest(pod as Pod),
    });
    cache.onChange((change) => {
      if (cache === this.pods().cache) for (const listener of this.#podListeners) listener(change);
    });
    return this.#heeded(cache);
  }

  #heeded<T extends KubeObject>(cache: Cache<T>): Cache<T> {
    cache.onChange(() => this.#changed());
    cache.onState(() => this.#changed());
    return cache;
  }

  #changed(): void {
    this.#facts = undefined;
    if (this.#isDue) return;
    this.#isDue = true;
    setTimeout(() => {
      this.#isDue = false;
      this.#version.set(this.#version.value + 1);
    }, gatherMs).unref();
  }
}
