import { LRUCache } from "lru-cache";
import { peeringLabels } from "../../api/peering-names.ts";
import { costOf } from "../../api/pod-cost.ts";
import type { Reservation } from "../../api/quota.ts";
import { shadowPods } from "../../api/resources.ts";
import { amountsOf, excess, larger, total, type Amounts } from "../../kube/amounts.ts";
import { Cache, type Cluster } from "../../kube/cache.ts";
import { isLater, keyOf, refOf } from "../../kube/objects.ts";
import { isFinished } from "../../kube/pods.ts";
import { pods } from "../../kube/resources.ts";
import type { KubeObject, PodSpec, PodStatus, Resource, StringMap } from "../../kube/types.ts";

/** A Pod or a ShadowPod. In the cache it is cut down to its cost, of which a finished one has none. */
interface Charged extends KubeObject {
  spec?: PodSpec | { pod: PodSpec };
  status?: PodStatus;
  cost?: Amounts | undefined;
}

const nothing: Amounts = new Map();

/** What each user's stored pods cost. A ShadowPod and its Pod have one name, and count once. */
export class Usage {
  readonly caches: Readonly<Record<Reservation["kind"], Cache<Charged>>>;
  readonly #byCreator = new Map<string, { costs: Map<string, Amounts>; total: Amounts }>();
  /** The UIDs of deleted pods, so that the reservation of a short-lived pod can be dropped. */
  readonly #gone = new LRUCache<string, true>({ max: 5000 });
  /** By kind, the version of the last change. A bookmark would not do, since other replicas get different ones. */
  readonly #latest: StringMap = {};
  #listener: (creator: string) => void = () => {};

  constructor(cluster: Cluster) {
    const watch = (resource: Resource<Charged>): Cache<Charged> => {
      const cache = new Cache(cluster, resource, { labelSelector: peeringLabels.creator, transform });
      cache.onChange(({ object, previous, removed }) => {
        const { uid = "", resourceVersion = "" } = object.metadata;
        if (previous && (removed || previous.metadata.uid !== uid)) this.#gone.set(previous.metadata.uid ?? "", true);
        const latest = this.#latest[resource.kind];
        // A version beyond the cache's own is from before the cluster was restored from a backup.
        if (isLater(resourceVersion, latest) || isLater(latest, cache.seenUpTo))
          this.#latest[resource.kind] = resourceVersion;
        for (const creator of new Set([object, previous].map(creatorOf)))
          if (creator) this.#count(creator, keyOf(object.metadata));
      });
      return cache.start();
    };
    this.caches = { Pod: watch(pods), ShadowPod: watch(shadowPods) };
  }

  onChange(listener: (creator: string) => void): void {
    this.#listener = listener;
  }

  creators(): string[] {
    return [...this.#byCreator.keys()];
  }

  of(creator: string, key?: string): Amounts {
    const own = this.#byCreator.get(creator);
    return (key === undefined ? own?.total : own?.costs.get(key)) ?? nothing;
  }

  /** Whether a reservation is no longer needed, because its pod is counted here or has been deleted. */
  covers({ kind, key, uid, cost }: Reservation): boolean {
    const object = this.caches[kind].get(refOf(key));
    if (object?.metadata.uid !== uid) return this.#gone.has(uid);
    return !object.cost || excess(amountsOf(cost), object.cost).size === 0;
  }

  isBehind(versions: StringMap | undefined): boolean {
    return Object.entries(this.caches).some(([kind, cache]) => isLater(versions?.[kind], cache.seenUpTo));
  }

  /** For each kind, the later of the given resource version and that of the last change counted here. */
  advanced(versions: StringMap | undefined): StringMap {
    const newer = Object.entries(this.caches).flatMap(([kind, { seenUpTo }]) => {
      // A cluster restored from a backup counts its versions from an earlier point again.
      const version = isLater(this.#latest[kind], seenUpTo) ? seenUpTo : this.#latest[kind];
      return version && isLater(version, versions?.[kind]) ? [[kind, version] as const] : [];
    });
    return { ...versions, ...Object.fromEntries(newer) };
  }

  #count(creator: string, key: string): void {
    const own = this.#byCreator.get(creator) ?? { costs: new Map<string, Amounts>(), total: nothing };
    const stored = Object.values(this.caches).map((cache) => cache.get(refOf(key)));
    const cost = larger(...stored.map((object) => (creatorOf(object) === creator && object?.cost) || nothing));
    own.total = excess(total(own.total, cost), own.costs.get(key) ?? nothing);
    if (cost.size > 0) own.costs.set(key, cost);
    else own.costs.delete(key);
    if (own.costs.size > 0) this.#byCreator.set(creator, own);
    else this.#byCreator.delete(creator);
    this.#listener(creator);
  }
}

function creatorOf(object: KubeObject | undefined): string | undefined {
  return object?.metadata.labels?.[peeringLabels.creator];
}

function transform({ metadata: { namespace, name, uid, resourceVersion, labels }, spec, status }: Charged): Charged {
  const metadata = {
    namespace,
    name,
    uid,
    resourceVersion,
    labels: { [peeringLabels.creator]: labels?.[peeringLabels.creator] ?? "" },
  };
  try {
    if (!spec || isFinished(status)) return { metadata };
    return { metadata, cost: "pod" in spec ? costOf(spec.pod) : costOf(spec, status) };
  } catch {
    // No Pod is made of a ShadowPod whose quantities cannot be read.
    return { metadata };
  }
}
