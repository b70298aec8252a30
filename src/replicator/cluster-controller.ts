import { records } from "../api/names.ts";
import { inventoryOf, isAbandoned } from "../api/replicator-targets.ts";
import type { Replicator } from "../api/replicator.ts";
import { startController, watch, watchEvents, type Controller, type RequeueAt } from "../kube/controller.ts";
import type { Ref } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";
import type { TargetCluster } from "./cluster.ts";
import type { ReplicatorContext } from "./context.ts";
import { describeItem, itemsOf } from "./render.ts";
import type { Report } from "./status.ts";
import { ReplicaSync, type SyncResult } from "./sync.ts";

/** Syncs each Replicator to one cluster. Each cluster has its own queue, so that a slow one holds up no other. */
export class ClusterController {
  readonly controller: Controller;
  readonly #context: ReplicatorContext;
  readonly #target: TargetCluster;
  readonly #onReport: (name: string) => void;
  readonly #last = new Map<string, SyncResult>();

  constructor(context: ReplicatorContext, target: TargetCluster, onReport: (name: string) => void) {
    this.#context = context;
    this.#target = target;
    this.#onReport = onReport;
    const usersOf = ({ metadata }: KubeObject): Replicator[] =>
      context.replicators
        .list()
        .filter((each) =>
          inventoryOf(each, target.name).some((item) => (item.namespace ?? item.name) === metadata.name),
        );
    const cluster = { client: target.client, log: context.log.child({ cluster: target.name }) };
    this.controller = startController(cluster, {
      name: "replicas",
      workers: 8,
      longestBackoffMs: 10_000,
      keys: () => context.replicators.list(),
      watches: [
        watchEvents(context.clusters, (name: string) => name === target.name && "all"),
        watch(
          target.namespaces,
          (each, { removed }) => (removed || !!each.metadata.deletionTimestamp) && usersOf(each),
        ),
        ...[...target.stores.values()].map(({ cache }) =>
          watch(cache, (object, { previous }) => [object, previous].flatMap(replicatorOf)),
        ),
      ],
      reconcile: ({ name }) => this.#reconcile(name),
    });
  }

  reportOn(name: string): Report | undefined {
    return this.#last.get(name)?.report;
  }

  async #reconcile(name: string): Promise<RequeueAt> {
    const [context, target] = [this.#context, this.#target];
    const replicator = context.replicators.get({ name });
    // Delete nothing for a Replicator that is missing: a restore from a backup may be about to bring it back.
    if (!replicator || target.state() !== "ready") return void this.#last.delete(name);
    if (!context.isLoaded()) return;
    const isTarget = context.targetsOf(replicator).includes(target.name);
    // If the cluster is deselected again during this sync, an old report of no leftovers would empty the inventory.
    if (this.reportOn(name)?.isTarget !== isTarget) this.#last.delete(name);
    if (isTarget ? !this.#isPrepared(replicator) : isAbandoned(replicator, target.name)) return;

    const sync = new ReplicaSync(context, target, replicator, this.#last.get(name));
    this.#last.set(name, await sync.run(isTarget));
    this.#onReport(name);
    this.controller.enqueueAt({ name }, sync.dueAt);
    if (sync.failures.length > 0) throw sync.failures[0];
  }

  /** No object is created before the status lists it, so that no crash can lose track of it. */
  #isPrepared(replicator: Replicator): boolean {
    const { metadata, spec, status } = replicator;
    const listed = new Set(inventoryOf(replicator, this.#target.name).map(describeItem));
    return (
      status?.observedGeneration === metadata.generation &&
      itemsOf(replicator).every((item) => listed.has(describeItem(item))) &&
      (!spec.ingressSecureEnabled || !!this.#context.authorities.certificatesOf(replicator))
    );
  }
}

/** The Replicator that a replica or an authority's Secret belongs to. */
export function replicatorOf(object: KubeObject | undefined): Ref[] {
  const name = object?.metadata.annotations?.[records.sourceName];
  return name ? [{ name }] : [];
}
