import { records } from "../../api/names.ts";
import { clusterIdSelector, names } from "../../api/peering-names.ts";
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
import type { FeedMessage, ConnectionStatus } from "../protocol.ts";
import { podSummary, type PodSummary } from "./pods.ts";
import { kindIdOf, watchedKinds, type Snapshot, type WatchedKind } from "./snapshot.ts";
import type { Missing, PodScope } from "./views.ts";

const batchMs = 150;
/** The overview is also computed at this interval, because time alone turns a waiting object into a stuck one. */
const tickMs = 5000;

function transform({ metadata, ...rest }: KubeObject): KubeObject {
  const annotations = omit(metadata.annotations, (key) => key !== records.agent);
  return { ...rest, metadata: { ...metadata, annotations } };
}

const options: Partial<Record<WatchedKind, CacheOptions<KubeObject>>> = {
  nodes: { transform: (node: Node): Node => ({ ...transform(node), status: { ...node.status, images: undefined } }) },
  configMaps: { labelSelector: clusterIdSelector, optional: true },
  leases: { fieldSelector: `metadata.name=${names.controllerLease}`, optional: true },
};

/** The caches behind the overview. All pages share them, so opening a page sends no list request. */
export class OverviewCache {
  readonly #cluster: Cluster;
  readonly #connection: Live<ConnectionStatus>;
  readonly #caches = new Map<string, Cache<KubeObject>>();
  readonly #allPods: Cache<PodSummary>;
  /** The pods of the context's namespace, for a user who may not read all pods. */
  #namespacePods: Cache<PodSummary> | undefined;
  readonly #podListeners = new Set<(change: Change<PodSummary>) => void>();
  readonly #version = new Live(0);
  #discovery: FeedMessage["state"] = "loading";
  #snapshot: Snapshot | undefined;
  #isScheduled = false;
  #lastSeen = Date.now();

  constructor(cluster: Cluster, connection: Live<ConnectionStatus>) {
    this.#cluster = cluster;
    this.#connection = connection;
    this.#allPods = this.#podCache(undefined);
  }

  /** Watches only the kinds that the cluster serves, because a user with few permissions gets 403 for an absent kind. */
  start(catalog: Catalog): this {
    const { signal } = this.#cluster.client.transport;
    this.#allPods.onState(() => {
      if (typeof this.#allPods.state() === "object") this.#namespacePods ??= this.#podCache(this.#namespace).start();
    });
    this.#allPods.start();
    const put = (id: string): void => {
      const [name, resource] = Object.entries(watchedKinds).find(([, each]) => kindIdOf(each) === id) ?? [];
      if (!resource || this.#caches.has(id)) return;
      const cache = new Cache<KubeObject>(this.#cluster, resource, { transform, ...options[name as WatchedKind] });
      this.#caches.set(id, this.#watch(cache).start());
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

  onPod(listener: (change: Change<PodSummary>) => void, signal: AbortSignal): void {
    this.#podListeners.add(listener);
    onAbort(signal, () => this.#podListeners.delete(listener));
  }

  /** The state of all caches but that of pods, which takes longest to load. */
  state(): FeedMessage["state"] {
    if (this.#discovery !== "ready") return this.#discovery;
    return [...this.#caches.values()].some((cache) => cache.state() === "loading") ? "loading" : "ready";
  }

  pods(): { cache: Cache<PodSummary>; state: FeedMessage["state"] } {
    const cache = this.#allPods.state() === "ready" ? this.#allPods : (this.#namespacePods ?? this.#allPods);
    const state = cache.state();
    const isLost = state === "loading" && typeof this.#discovery === "object";
    return { cache, state: isLost ? this.#discovery : typeof state === "string" ? state : problemOf(state) };
  }

  snapshot(): Snapshot {
    return (this.#snapshot ??= this.#takeSnapshot());
  }

  #takeSnapshot(): Snapshot {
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
      return typeof state === "object" && state.code === 403 && matters ? [{ kind, what, message: state.message }] : [];
    });
    const { cache, state } = this.pods();
    const readScope: PodScope = cache === this.#allPods ? "all" : { namespace: this.#namespace };
    // The clock stops while the cluster is unreachable, so that nothing turns stuck on stale data.
    if (!this.#connection.value.lost) this.#lastSeen = Date.now();
    return {
      ...(Object.fromEntries(objects) as Pick<Snapshot, WatchedKind>),
      pods: listed(cache),
      podScope: state === "ready" ? readScope : state === "loading" ? state : "none",
      missing,
      now: this.#lastSeen,
    };
  }

  get #namespace(): string {
    return this.#connection.value.namespace ?? "default";
  }

  #podCache(namespace: string | undefined): Cache<PodSummary> {
    const cache = new Cache(this.#cluster, pods as Resource<unknown> as Resource<PodSummary>, {
      namespace,
      transform: (pod: KubeObject) => podSummary(pod as Pod),
    });
    cache.onChange((change) => {
      if (cache === this.pods().cache) for (const listener of this.#podListeners) listener(change);
    });
    return this.#watch(cache);
  }

  #watch<T extends KubeObject>(cache: Cache<T>): Cache<T> {
    cache.onChange(() => this.#changed());
    cache.onState(() => this.#changed());
    return cache;
  }

  #changed(): void {
    this.#snapshot = undefined;
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    setTimeout(() => {
      this.#isScheduled = false;
      this.#version.set(this.#version.value + 1);
    }, batchMs).unref();
  }
}
