import { records } from "../api/names.ts";
import type { Item, Replicator } from "../api/replicator.ts";
import { replicators } from "../api/resources.ts";
import { hasCode, isRefusal, messageOf } from "../kube/errors.ts";
import { keyOf, refOf } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import { warning } from "../kube/recorder.ts";
import { deployments, ingresses, namespaces, secrets } from "../kube/resources.ts";
import type { Deployment, KubeObject } from "../kube/types.ts";
import { NameTaken } from "../reflect/copies.ts";
import { keepReplica, type Kept } from "./keeper.ts";
import type { Member, Trouble } from "./member.ts";
import { enterNamespace, leaveNamespace } from "./namespace.ts";
import { describeItem, itemOf, itemsOf, replicasOf, type Replica } from "./render.ts";
import type { Report } from "./status.ts";
import { inventoryOf, isAbandoned } from "./targets.ts";
import type { Replication } from "./world.ts";

/** What one pass gathers. Maps are by `describeItem`. */
interface Pass {
  readonly replicator: Replicator;
  readonly kept: Map<string, Kept>;
  readonly troubles: Trouble[];
  readonly failures: unknown[];
}

/** Does the work of every Replicator on one cluster, in a queue of its own, so that it holds up no other. */
export class Site {
  readonly #world: Replication;
  readonly #member: Member;
  readonly #queue: WorkQueue;
  readonly #onReport: (name: string) => void;
  readonly #last = new Map<string, { report: Report; kept: Map<string, Kept> }>();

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
        for (const each of [object, previous]) this.recheck(each?.metadata.annotations?.[records.sourceName]);
      });
    }
    member.namespaces.onChange(({ object: { metadata }, removed }) => {
      if (!removed && !metadata.deletionTimestamp) return;
      for (const replicator of world.replicators.list()) {
        if (inventoryOf(replicator, member.name).some(({ namespace, name }) => (namespace ?? name) === metadata.name))
          this.recheck(replicator.metadata.name);
      }
    });
  }

  recheck(name: string | undefined): void {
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
    if (isTarget ? !this.#isPrepared(replicator) : isAbandoned(replicator, member.name)) return;

    const pass: Pass = { replicator, kept: new Map(), troubles: [], failures: [] };
    if (isTarget) await this.#apply(pass);
    const wanted = new Set(isTarget ? itemsOf(replicator).map(describeItem) : []);
    const unwanted = this.#belongings(replicator).filter((item) => !wanted.has(describeItem(item)));
    // What is old keeps serving until what replaces it is there.
    const leftovers = pass.troubles.length > 0 ? unwanted : await this.#prune(pass, unwanted);

    const { metadata, spec } = replicator;
    const shelf = member.shelves.get(deployments.kind);
    const deployment = shelf?.cache.get({ namespace: spec.replicationNamespace, name: spec.deploymentName });
    const isOurs = deployment && shelf?.copies.isTwinOf(deployment, metadata);
    const applied = [...pass.kept].filter(([, { contested }]) => !contested);
    const report: Report = {
      uid: metadata.uid,
      generation: metadata.generation,
      isTarget,
      fingerprints: new Map(applied.map(([key, { fingerprint }]) => [key, fingerprint])),
      leftovers,
      trouble: pass.troubles[0] && { ...pass.troubles[0], message: pass.troubles.map((t) => t.message).join("; ") },
      readyReplicas: (isOurs && (deployment as Deployment).status?.readyReplicas) || 0,
    };
    this.#last.set(name, { report, kept: pass.kept });
    this.#onReport(name);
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

  async #apply(pass: Pass): Promise<void> {
    const { replicator } = pass;
    const { name: cluster, ownerLabels } = this.#member;
    const certificates = this.#world.authorities.certificatesOf(replicator);
    const name = replicator.spec.replicationNamespace;
    if (!(await attempt(pass, { kind: namespaces.kind, name }, () => enterNamespace(this.#member, name)))) return;
    let secretsFailed = false;
    for (const replica of replicasOf(replicator, { cluster, ownerLabels, certificates })) {
      // It would trust the authority in somebody else's Secret.
      if (secretsFailed && replica.kind === ingresses.kind) continue;
      const done = await attempt(pass, itemOf(replica.kind, replica.metadata), () => this.#keep(pass, replica));
      if (!done && replica.kind === secrets.kind) secretsFailed = true;
    }
  }

  async #keep({ replicator, kept, troubles }: Pass, replica: Replica): Promise<void> {
    const key = describeItem(itemOf(replica.kind, replica.metadata));
    const shelf = this.#member.shelves.get(replica.kind);
    if (!shelf) return;
    const last = this.#last.get(replicator.metadata.name);
    const listed = inventoryOf(replicator, this.#member.name).find((item) => describeItem(item) === key);
    const before = last?.kept.get(key) ?? { fingerprint: listed?.fingerprint };
    const result = await keepReplica(shelf, replicator, replica, before, !!last?.report.trouble);
    kept.set(key, result);
    if (!result.contested) return;
    troubles.push({ reason: "Contested", message: `${key}: something keeps changing it, so repairs are slowed` });
    this.#queue.addAfter(keyOf(replicator.metadata), result.repairs.nextAt - Date.now());
  }

  /** The inventory, and whatever carries this Replicator's marks in the namespaces that it names. */
  #belongings(replicator: Replicator): Item[] {
    const items = [...inventoryOf(replicator, this.#member.name)];
    for (const namespace of items.filter(({ kind }) => kind === namespaces.kind)) {
      for (const [kind, { cache, copies }] of this.#member.shelves) {
        const marked = cache.list(namespace.name).filter((object) => copies.isTwinOf(object, replicator.metadata));
        items.push(...marked.map(({ metadata }) => itemOf(kind, metadata)));
      }
    }
    return [...new Map(items.map((item) => [describeItem(item), item])).values()];
  }

  /** Returns what is not yet gone. */
  async #prune(pass: Pass, items: Item[]): Promise<Item[]> {
    const leftovers: Item[] = [];
    // Backwards, so that an Ingress never outlives the Secret that guards it.
    for (const item of items.toSorted((a, b) => this.#rank(b) - this.#rank(a))) {
      let stays = true;
      const isNamespace = item.kind === namespaces.kind;
      if (!isNamespace || !leftovers.some(({ namespace }) => namespace === item.name)) {
        await attempt(pass, item, async () => {
          stays = await (isNamespace ? this.#leave(pass.replicator, item.name) : this.#remove(pass.replicator, item));
        });
      }
      if (stays) leftovers.push(item);
    }
    // An object that has lost our labels goes without a word from the watch.
    if (leftovers.length > 0) this.#queue.addAfter(keyOf(pass.replicator.metadata), 5000);
    return leftovers;
  }

  #rank({ kind }: Item): number {
    return [...this.#member.shelves.keys()].indexOf(kind);
  }

  /** Returns whether the object is still there. */
  async #remove(replicator: Replicator, item: Item): Promise<boolean> {
    const shelf = this.#member.shelves.get(item.kind);
    const object: KubeObject | undefined = shelf?.copies.cached(item) ?? (await shelf?.copies.read(item));
    if (!shelf || !object || !shelf.copies.owns(object, replicator)) return false;
    if (!object.metadata.deletionTimestamp) await shelf.cache.delete(object);
    return true;
  }

  async #leave(replicator: Replicator, namespace: string): Promise<boolean> {
    const [world, { name: cluster }] = [this.#world, this.#member];
    const isWanted = (other: Replicator): boolean =>
      other.spec.replicationNamespace === namespace && world.targetsOf(other).includes(cluster);
    if (world.replicators.list().some(isWanted)) return false;
    return leaveNamespace(this.#member, namespace, (why) => {
      const message = `The namespace ${namespace} stays on ${cluster}, because ${why}`;
      world.recorder.record(replicators, replicator, warning("NamespaceKept", message));
    });
  }
}

/** One object's failure is noted, and stops no other. */
async function attempt(pass: Pass, item: Item, work: () => Promise<void>): Promise<boolean> {
  try {
    await work();
    return true;
  } catch (error) {
    const reason = error instanceof NameTaken ? "NameTaken" : isRefusal(error) ? "Refused" : "Failed";
    const cause = hasCode(error, 409) ? "it changed meanwhile" : messageOf(error);
    pass.troubles.push({ reason, message: `${describeItem(item)}: ${cause}` });
    pass.failures.push(error);
    return false;
  }
}
