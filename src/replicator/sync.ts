import { inventoryOf } from "../api/replicator-targets.ts";
import type { Item, Replicator } from "../api/replicator.ts";
import { replicators } from "../api/resources.ts";
import { hasCode, isRefusal } from "../kube/errors.ts";
import { warning } from "../kube/recorder.ts";
import { deployments, ingresses, namespaces, secrets } from "../kube/resources.ts";
import type { Deployment } from "../kube/types.ts";
import { NameTaken } from "../reflect/copies.ts";
import { messageOf } from "../util/errors.ts";
import type { TargetCluster, Problem } from "./cluster.ts";
import type { ReplicatorContext } from "./context.ts";
import { ensureNamespace, deleteNamespaceIfEmpty } from "./namespace.ts";
import { describeItem, itemOf, itemsOf, replicasOf, replicatedKinds, type Replica } from "./render.ts";
import { ensureReplica, type Ensured } from "./replica.ts";
import type { Report } from "./status.ts";

export interface SyncResult {
  readonly report: Report;
  /** By `describeItem`. */
  readonly ensured: ReadonlyMap<string, Ensured>;
}

/** How a node port is refused, and how ingress-nginx refuses a host and path, while another object has it. */
const inUse = /is already (allocated|defined)/;

/** One round of applying and pruning, for one Replicator on one cluster. */
export class ReplicaSync {
  readonly failures: unknown[] = [];
  /** When to sync again even if no watch fires. */
  dueAt = Infinity;
  readonly #context: ReplicatorContext;
  readonly #target: TargetCluster;
  readonly #replicator: Replicator;
  readonly #last: SyncResult | undefined;
  readonly #ensured = new Map<string, Ensured>();
  readonly #problems: (Problem & { kind: string })[] = [];

  constructor(context: ReplicatorContext, target: TargetCluster, replicator: Replicator, last: SyncResult | undefined) {
    this.#context = context;
    this.#target = target;
    this.#replicator = replicator;
    this.#last = last;
  }

  async run(isTarget: boolean): Promise<SyncResult> {
    if (isTarget) await this.#apply();
    const wanted = new Set(isTarget ? itemsOf(this.#replicator).map(describeItem) : []);
    const unwanted = this.#ownedItems().filter((item) => !wanted.has(describeItem(item)));
    const serving = unwanted.filter((item) => this.#stillServes(item));
    const leftovers = [...serving, ...(await this.#prune(unwanted.filter((item) => !serving.includes(item))))];

    const { uid, generation } = this.#replicator.metadata;
    const applied = [...this.#ensured].filter(([, { contestedUntil }]) => !contestedUntil);
    const [first] = this.#problems;
    const report: Report = {
      uid,
      generation,
      isTarget,
      fingerprints: new Map(applied.map(([key, { fingerprint }]) => [key, fingerprint])),
      leftovers,
      problem: first && { reason: first.reason, message: this.#problems.map(({ message }) => message).join("; ") },
      readyReplicas: this.#readyReplicas(),
    };
    return { report, ensured: this.#ensured };
  }

  async #apply(): Promise<void> {
    const replicator = this.#replicator;
    const { name: cluster, ownerLabels } = this.#target;
    const certificates = this.#context.authorities.certificatesOf(replicator);
    const name = replicator.spec.replicationNamespace;
    await this.#attempt({ kind: namespaces.kind, name }, () => ensureNamespace(this.#target, name));
    if (this.#problems.length > 0) return;
    for (const replica of replicasOf(replicator, { cluster, ownerLabels, certificates })) {
      // Skip the Ingress if a Secret failed: it could trust the authority in somebody else's Secret of that name.
      if (replica.kind === ingresses.kind && this.#problems.some(({ kind }) => kind === secrets.kind)) continue;
      await this.#attempt(itemOf(replica.kind, replica.metadata), () => this.#ensure(replica));
    }
  }

  async #ensure(replica: Replica): Promise<void> {
    const { kind, metadata } = replica;
    const key = describeItem(itemOf(kind, metadata));
    const store = this.#target.stores.get(kind);
    if (!store) return;
    const listed = inventoryOf(this.#replicator, this.#target.name).find((item) => describeItem(item) === key);
    const before = this.#last?.ensured.get(key) ?? { fingerprint: listed?.fingerprint };
    const result = await ensureReplica(store, this.#replicator, replica, before, !!this.#last?.report.problem);
    this.#ensured.set(key, result);
    if (!result.contestedUntil) return;
    const message = `${key}: something keeps changing it, so repairs are slowed`;
    this.#problems.push({ kind, reason: "Contested", message });
    this.dueAt = Math.min(this.dueAt, result.contestedUntil);
  }

  /** The inventory, and whatever carries this Replicator's marks in the namespaces that it names. */
  #ownedItems(): Item[] {
    const items = [...inventoryOf(this.#replicator, this.#target.name)];
    for (const namespace of items.filter(({ kind }) => kind === namespaces.kind)) {
      for (const [kind, { cache, copies }] of this.#target.stores) {
        const marked = cache.list(namespace.name).filter((each) => copies.isTwinOf(each, this.#replicator.metadata));
        items.push(...marked.map(({ metadata }) => itemOf(kind, metadata)));
      }
    }
    return [...new Map(items.map((item) => [describeItem(item), item])).values()];
  }

  /** An old object stays until all new ones are applied, unless it blocks one or is an Ingress that was turned off. */
  #stillServes({ kind }: Item): boolean {
    if (kind === ingresses.kind && !this.#replicator.spec.ingressSpec) return false;
    const isInTheWay = this.#problems.some((problem) => problem.kind === kind && inUse.test(problem.message));
    return this.#problems.length > 0 && !isInTheWay;
  }

  /** Returns what is not yet gone. */
  async #prune(items: Item[]): Promise<Item[]> {
    const leftovers: Item[] = [];
    const rank = (item: Item): number => replicatedKinds.findIndex(({ kind }) => kind === item.kind);
    // Backwards, so that an Ingress goes before the Secret that guards it, and namespaces last.
    for (const item of items.toSorted((a, b) => rank(b) - rank(a))) {
      const stays = await this.#attempt(item, async () => {
        if (item.kind !== namespaces.kind) return this.#remove(item);
        return leftovers.some(({ namespace }) => namespace === item.name) || this.#removeNamespace(item.name);
      });
      if (stays ?? true) leftovers.push(item);
    }
    // Poll, because the watch does not show the deletion of an object that has lost our labels.
    if (leftovers.length > 0) this.dueAt = Math.min(this.dueAt, Date.now() + 5000);
    return leftovers;
  }

  /** Returns whether the object is still there. */
  async #remove(item: Item): Promise<boolean> {
    const store = this.#target.stores.get(item.kind);
    const object = store?.copies.cached(item) ?? (await store?.copies.read(item));
    if (!store || !object || !store.copies.owns(object, this.#replicator)) return false;
    if (!object.metadata.deletionTimestamp) await store.cache.delete(object);
    return true;
  }

  async #removeNamespace(namespace: string): Promise<boolean> {
    const [context, { name: cluster }] = [this.#context, this.#target];
    const isWanted = (other: Replicator): boolean =>
      other.spec.replicationNamespace === namespace && context.targetsOf(other).includes(cluster);
    if (context.replicators.list().some(isWanted)) return false;
    return deleteNamespaceIfEmpty(this.#target, namespace, (why) => {
      const message = `The namespace ${namespace} stays on ${cluster}, because ${why}`;
      context.recorder.record(replicators, this.#replicator, warning("NamespaceKept", message));
    });
  }

  #readyReplicas(): number {
    const { metadata, spec } = this.#replicator;
    const store = this.#target.stores.get(deployments.kind);
    const deployment = store?.cache.get({ namespace: spec.replicationNamespace, name: spec.deploymentName });
    const isOurs = deployment && store?.copies.isTwinOf(deployment, metadata);
    return (isOurs && (deployment as Deployment).status?.readyReplicas) || 0;
  }

  /** One object's failure is noted, and stops no other. */
  async #attempt<T>(item: Item, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      const reason = error instanceof NameTaken ? "NameTaken" : isRefusal(error) ? "Refused" : "Failed";
      const cause = hasCode(error, 409) ? "it changed meanwhile" : messageOf(error);
      this.#problems.push({ kind: item.kind, reason, message: `${describeItem(item)}: ${cause}` });
      this.failures.push(error);
      return undefined;
    }
  }
}
