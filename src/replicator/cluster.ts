import { labels } from "../api/names.ts";
import { replicaLabels } from "../api/replicator-names.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import type { Client } from "../kube/client.ts";
import { fieldManager } from "../kube/ensure.ts";
import { hasCode } from "../kube/errors.ts";
import { fitName, selectorOf } from "../kube/objects.ts";
import { probe } from "../kube/probe.ts";
import { credentialError } from "../kube/reach.ts";
import { namespaces } from "../kube/resources.ts";
import type { KubeObject, Namespace, StringMap } from "../kube/types.ts";
import { Copies } from "../reflect/copies.ts";
import { messageOf } from "../util/errors.ts";
import { Live } from "../util/live.ts";
import { every } from "../util/time.ts";
import { replicatedKinds } from "./render.ts";

/** Why nothing can be done on a cluster. */
export interface Problem {
  readonly reason: string;
  readonly message: string;
}

/** The replicas of one kind in one cluster. */
export interface ReplicaStore {
  readonly cache: Cache<KubeObject>;
  readonly copies: Copies<KubeObject>;
}

const probeEveryMs = 5000;
const probeWithinMs = 5000;

/** One cluster that Replicators can target: its health, and caches of our objects in it. It ends with its client. */
export class TargetCluster {
  readonly name: string;
  readonly client: Client;
  readonly ownerLabels: StringMap;
  readonly health = new Live<"probing" | "running" | Problem>("probing");
  readonly namespaces: Cache<Namespace>;
  /** By kind. */
  readonly stores: ReadonlyMap<string, ReplicaStore>;
  readonly caches: readonly Cache<KubeObject>[];

  constructor(name: string, cluster: Cluster, primaryId: string) {
    const to = fitName(name, 63);
    this.name = name;
    this.client = cluster.client;
    this.ownerLabels = { [replicaLabels.from]: primaryId, [replicaLabels.to]: to };
    // An agent's copy of a replica has the replica's labels too, and must not be taken for ours.
    const keptElsewhere = ({ metadata: { labels: found = {} } }: KubeObject): boolean =>
      labels.origin in found || (found[replicaLabels.to] ?? to) !== to;
    this.stores = new Map(
      replicatedKinds.map((resource) => {
        const cache = new Cache(cluster, resource, { labelSelector: selectorOf(this.ownerLabels) });
        const copies = new Copies({ keptElsewhere, fieldManager }, cache, this.ownerLabels);
        return [resource.kind, { cache, copies }];
      }),
    );
    this.namespaces = new Cache(cluster, namespaces, { metadataOnly: true });
    this.caches = [this.namespaces, ...[...this.stores.values()].map(({ cache }) => cache)];
  }

  start(): this {
    const { signal } = this.client.transport;
    for (const cache of this.caches) cache.start();
    void this.#probe().then(() => every(probeEveryMs, signal, () => this.#probe()));
    return this;
  }

  state(): "loading" | "ready" | Problem {
    const health = this.health.value;
    if (typeof health === "object") return health;
    const states = this.caches.map((cache) => cache.state());
    const refusal = states.find((state) => typeof state === "object");
    if (refusal) return { reason: "Forbidden", message: refusal.message };
    return health === "probing" || states.includes("loading") ? "loading" : "ready";
  }

  onState(listener: () => void): void {
    this.health.follow(listener, this.client.transport.signal);
    for (const cache of this.caches) cache.onState(listener);
  }

  async #probe(): Promise<void> {
    const { transport } = this.client;
    const ask = (): Promise<void> => probe(this.client, probeWithinMs, { needsUser: true });
    try {
      // Retry once, so that one slow answer does not flip the status of every Replicator and then flip it back.
      await (this.health.value === "running" ? ask().catch(ask) : ask());
      this.health.set("running");
    } catch (error) {
      if (transport.signal.aborted) return;
      const message = messageOf(error);
      if (hasCode(error, 401, 403))
        this.health.set({ reason: "Unauthorized", message: `the credential is refused: ${message}` });
      else {
        const cause = credentialError(error, this.name)?.message ?? message;
        this.health.set({ reason: "Unreachable", message: `the API server is not usable: ${cause}` });
      }
    }
  }
}
