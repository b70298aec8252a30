import { inventoryOf } from "../api/replicator-targets.ts";
import type { Item, Replicator } from "../api/replicator.ts";
import { replicators } from "../api/resources.ts";
import { hasCode, isRefusal } from "../kube/errors.ts";
import { warning } from "../kube/recorder.ts";
import { deployments, ingresses, namespaces, secrets } from "../kube/resources.ts";
import type { Deployment } from "../kube/types.ts";
import { NameTaken } from "../reflect/copies.ts";
import { messageOf } from "../util/errors.ts";
import { keepReplica, type Kept } from "./keeper.ts";
import type { Member, Trouble } from "./member.ts";
import { enterNamespace, leaveNamespace } from "./namespace.ts";
import { describeItem, itemOf, itemsOf, replicasOf, replicatedKinds, type Replica } from "./render.ts";
import type { Report } from "./status.ts";
import type { Replication } from "./world.ts";

export interface Outcome {
  readonly report: Report;
  /** By `describeItem`. */
  readonly kept: ReadonlyMap<string, Kept>;
}

/** How a node port is refused, and how ingress-nginx refuses a host and path, while another object has it. */
const inUse = /is already (allocated|defined)/;

/** One round of applying and pruning, for one Replicator on one cluster. */
export class Pass {
  readonly failures: unknown[] = [];
  /** When another is needed, though no watch may say so. */
  dueAt = Infinity;
  readonly #world: Replication;
  readonly #member: Member;
  readonly #replicator: Replicator;
  readonly #last: Outcome | undefined;
  readonly #kept = new Map<string, Kept>();
  readonly #troubles: (Trouble & { kind: string })[] = [];

  constructor(world: Replication, member: Member, replicator: Replicator, last: Outcome | undefined) {
    this.#world = world;
    this.#member = member;
    this.#replicator = replicator;
    this.#last = last;
  }

  async run(isTarget: boolean): Promise<Outcome> {
    if (isTarget) await this.#apply();
    const wanted = new Set(isTarget ? itemsOf(this.#replicator).map(describeItem) : []);
    const unwanted = this.#belongings().filter((item) => !wanted.has(describeItem(item)));
    const serving = unwanted.filter((item) => this.#stillServes(item));
    const leftovers = [...serving, ...(await this.#prune(unwanted.filter((item) => !serving.includes(item))))];

    const { uid, generation } = this.#replicator.metadata;
    const applied = [...this.#kept].filter(([, { contested }]) => !contested);
    const [first] = this.#troubles;
    const report: Report = {
      uid,
      generation,
      isTarget,
      fingerprints: new Map(applied.map(([key, { fingerprint }]) => [key, fingerprint])),
      leftovers,
      trouble: first && { reason: first.reason, message: this.#troubles.map(({ message }) => message).join("; ") },
      readyReplicas: this.#readyReplicas(),
    };
    return { report, kept: this.#kept };
  }

  async #apply(): Promise<void> {
    const replicator = this.#replicator;
    const { name: cluster, ownerLabels } = this.#member;
    const certificates = this.#world.authorities.certificatesOf(replicator);
    const name = replicator.spec.replicationNamespace;
    await this.#attempt({ kind: namespaces.kind, name }, () => enterNamespace(this.#member, name));
    if (this.#troubles.length > 0) return;
    for (const replica of replicasOf(replicator, { cluster, ownerLabels, certificates })) {
      // It would trust the authority in somebody else's Secret.
      if (replica.kind === ingresses.kind && this.#troubles.some(({ kind }) => kind === secrets.kind)) continue;
      await this.#attempt(itemOf(replica.kind, replica.metadata), () => this.#keep(replica));
    }
  }

  async #keep(replica: Replica): Promise<void> {
    const { kind, metadata } = replica;
    const key = describeItem(itemOf(kind, metadata));
    const shelf = this.#member.shelves.get(kind);
    if (!shelf) return;
    const listed = inventoryOf(this.#replicator, this.#member.name).find((item) => describeItem(item) === key);
    const before = this.#last?.kept.get(key) ?? { fingerprint: listed?.fingerprint };
    const result = await keepReplica(shelf, this.#replicator, replica, before, !!this.#last?.report.trouble);
    this.#kept.set(key, result);
    if (!result.contested) return;
    const message = `${key}: something keeps changing it, so repairs are slowed`;
    this.#troubles.push({ kind, reason: "Contested", message });
    this.dueAt = Math.min(this.dueAt, result.repairs.nextAt);
  }

  /** The inventory, and whatever carries this Replicator's marks in the namespaces that it names. */
  #belongings(): Item[] {
    const items = [...inventoryOf(this.#replicator, this.#member.name)];
    for (const namespace of items.filter(({ kind }) => kind === namespaces.kind)) {
      for (const [kind, { cache, copies }] of this.#member.shelves) {
        const marked = cache.list(namespace.name).filter((each) => copies.isTwinOf(each, this.#replicator.metadata));
        items.push(...marked.map(({ metadata }) => itemOf(kind, metadata)));
      }
    }
    return [...new Map(items.map((item) => [describeItem(item), item])).values()];
  }

  /** What is old stays until all that replaces it is there, unless it is in the way, or an entrance being closed. */
  #stillServes({ kind }: Item): boolean {
    if (kind === ingresses.kind && !this.#replicator.spec.ingressSpec) return false;
    const isInTheWay = this.#troubles.some((trouble) => trouble.kind === kind && inUse.test(trouble.message));
    return this.#troubles.length > 0 && !isInTheWay;
  }

  /** Returns what is not yet gone. */
  async #prune(items: Item[]): Promise<Item[]> {
    const leftovers: Item[] = [];
    const rank = (item: Item): number => replicatedKinds.findIndex(({ kind }) => kind === item.kind);
    // Backwards, so that an Ingress goes before the Secret that guards it, and namespaces last.
    for (const item of items.toSorted((a, b) => rank(b) - rank(a))) {
      const stays = await this.#attempt(item, async () => {
        if (item.kind !== namespaces.kind) return this.#remove(item);
        return leftovers.some(({ namespace }) => namespace === item.name) || this.#leave(item.name);
      });
      if (stays ?? true) leftovers.push(item);
    }
    // An object that has lost our labels goes without a word from the watch.
    if (leftovers.length > 0) this.dueAt = Math.min(this.dueAt, Date.now() + 5000);
    return leftovers;
  }

  /** Returns whether the object is still there. */
  async #remove(item: Item): Promise<boolean> {
    const shelf = this.#member.shelves.get(item.kind);
    const object = shelf?.copies.cached(item) ?? (await shelf?.copies.read(item));
    if (!shelf || !object || !shelf.copies.owns(object, this.#replicator)) return false;
    if (!object.metadata.deletionTimestamp) await shelf.cache.delete(object);
    return true;
  }

  async #leave(namespace: string): Promise<boolean> {
    const [world, { name: cluster }] = [this.#world, this.#member];
    const isWanted = (other: Replicator): boolean =>
      other.spec.replicationNamespace === namespace && world.targetsOf(other).includes(cluster);
    if (world.replicators.list().some(isWanted)) return false;
    return leaveNamespace(this.#member, namespace, (why) => {
      const message = `The namespace ${namespace} stays on ${cluster}, because ${why}`;
      world.recorder.record(replicators, this.#replicator, warning("NamespaceKept", message));
    });
  }

  #readyReplicas(): number {
    const { metadata, spec } = this.#replicator;
    const shelf = this.#member.shelves.get(deployments.kind);
    const deployment = shelf?.cache.get({ namespace: spec.replicationNamespace, name: spec.deploymentName });
    const isOurs = deployment && shelf?.copies.isTwinOf(deployment, metadata);
    return (isOurs && (deployment as Deployment).status?.readyReplicas) || 0;
  }

  /** One object's failure is noted, and stops no other. */
  async #attempt<T>(item: Item, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      const reason = error instanceof NameTaken ? "NameTaken" : isRefusal(error) ? "Refused" : "Failed";
      const cause = hasCode(error, 409) ? "it changed meanwhile" : messageOf(error);
      this.#troubles.push({ kind: item.kind, reason, message: `${describeItem(item)}: ${cause}` });
      this.failures.push(error);
      return undefined;
    }
  }
}
