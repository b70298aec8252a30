import { LRUCache } from "lru-cache";
import { peeringLabels } from "../../api/peering-names.ts";
import type { Reservation } from "../../api/quota.ts";
import { shadowPods } from "../../api/resources.ts";
import { Cache, type Cluster } from "../../kube/cache.ts";
import { keyOf, refOf } from "../../kube/objects.ts";
import { pods } from "../../kube/resources.ts";
import type { KubeObject, PodSpec, PodStatus, Resource } from "../../kube/types.ts";
import { isFinished } from "../../translate/pod-status.ts";
import { amountsOf, excess, larger, total, type Amounts } from "../amounts.ts";
import { costOf } from "./cost.ts";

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
  /** The version at which each object went, by UID. */
  readonly #gone = new LRUCache<string, string>({ max: 5000 });
  #listener: (creator: string) => void = () => {};

  constructor(cluster: Cluster) {
    const watch = (resource: Resource<Charged>): Cache<Charged> => {
      const cache = new Cache(cluster, resource, { labelSelector: peeringLabels.creator, slim });
      cache.onChange(({ object, previous, removed }) => {
        const { uid = "", resourceVersion = "" } = object.metadata;
        if (removed) this.#gone.set(uid, resourceVersion);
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

  of(creator: string, key?: string): Amounts {
    const own = this.#byCreator.get(creator);
    return (key === undefined ? own?.total : own?.costs.get(key)) ?? nothing;
  }

  /** The version from which the cache has taken account of what was reserved, if it has. */
  seenAt({ kind, key, uid, cost }: Reservation): string | undefined {
    const object = this.caches[kind].get(refOf(key));
    if (object?.metadata.uid !== uid) return this.#gone.get(uid);
    return !object.cost || excess(amountsOf(cost), object.cost).size === 0
      ? object.metadata.resourceVersion
      : undefined;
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

function slim({ metadata: { namespace, name, uid, resourceVersion, labels }, spec, status }: Charged): Charged {
  const metadata = {
    namespace,
    name,
    uid,
    resourceVersion,
    labels: { [peeringLabels.creator]: labels?.[peeringLabels.creator] ?? "" },
  };
  try {
    return { metadata, cost: spec && !isFinished(status) ? costOf("pod" in spec ? spec.pod : spec) : undefined };
  } catch {
    // No Pod is made of a ShadowPod whose quantities cannot be read.
    return { metadata };
  }
}
