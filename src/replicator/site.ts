import { records } from "../api/names.ts";
import { inventoryOf, isAbandoned } from "../api/replicator-targets.ts";
import type { Replicator } from "../api/replicator.ts";
import { keyOf, refOf } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import type { Member } from "./member.ts";
import { Pass, type Outcome } from "./pass.ts";
import { describeItem, itemsOf } from "./render.ts";
import type { Report } from "./status.ts";
import type { Replication } from "./world.ts";

/** Decides when each Replicator gets a pass on one cluster, in a queue of its own, so that it holds up no other. */
export class Site {
  readonly #world: Replication;
  readonly #member: Member;
  readonly #queue: WorkQueue;
  readonly #onReport: (name: string) => void;
  readonly #last = new Map<string, Outcome>();

  constructor(world: Replication, member: Member, onReport: (name: string) => void) {
    this.#world = world;
    this.#member = member;
    this.#onReport = onReport;
    this.#queue = new WorkQueue({
      name: "replicas",
      workers: 8,
      log: world.log.child({ cluster: member.name }),
      signal: member.client.transport.signal,
      longestBackoffMs: 10_000,
      reconcile: (key) => this.#reconcile(refOf(key).name),
    });
    for (const { cache } of member.shelves.values()) {
      cache.onChange(({ object, previous }) => {
        for (const each of [object, previous]) this.enqueue(each?.metadata.annotations?.[records.sourceName]);
      });
    }
    member.namespaces.onChange(({ object: { metadata }, removed }) => {
      if (!removed && !metadata.deletionTimestamp) return;
      for (const replicator of world.replicators.list()) {
        if (inventoryOf(replicator, member.name).some(({ namespace, name }) => (namespace ?? name) === metadata.name))
          this.enqueue(replicator.metadata.name);
      }
    });
  }

  enqueue(name: string | undefined): void {
    if (name) this.#queue.add(keyOf({ name }));
  }

  reportOn(name: string): Report | undefined {
    return this.#last.get(name)?.report;
  }

  async #reconcile(name: string): Promise<void> {
    const [world, member] = [this.#world, this.#member];
    const replicator = world.replicators.get({ name });
    // With no Replicator nothing is deleted: it may be on its way back from a backup.
    if (!replicator || member.state() !== "ready") return void this.#last.delete(name);
    if (!world.isLoaded()) return;
    const isTarget = world.targetsOf(replicator).includes(member.name);
    // A selector can let go again in mid-pass, and an old "nothing is left" would then empty the inventory.
    if (this.reportOn(name)?.isTarget !== isTarget) this.#last.delete(name);
    if (isTarget ? !this.#isPrepared(replicator) : isAbandoned(replicator, member.name)) return;

    const pass = new Pass(world, member, replicator, this.#last.get(name));
    this.#last.set(name, await pass.run(isTarget));
    this.#onReport(name);
    if (pass.dueAt < Infinity) this.#queue.addAfter(keyOf({ name }), pass.dueAt - Date.now());
    if (pass.failures.length > 0) throw pass.failures[0];
  }

  /** Nothing is made before the status lists it, so that no crash can lose track of it. */
  #isPrepared(replicator: Replicator): boolean {
    const { metadata, spec, status } = replicator;
    const listed = new Set(inventoryOf(replicator, this.#member.name).map(describeItem));
    return (
      status?.observedGeneration === metadata.generation &&
      itemsOf(replicator).every((item) => listed.has(describeItem(item))) &&
      (!spec.ingressSecureEnabled || !!this.#world.authorities.certificatesOf(replicator))
    );
  }
}
