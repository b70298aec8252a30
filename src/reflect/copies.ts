import { fieldManager, labels, records } from "../api/names.ts";
import type { ReflectedKind } from "../kinds/kind.ts";
import type { Cache } from "../kube/cache.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { digest, hasLabels, keyOf, type Ref } from "../kube/objects.ts";
import type { KubeObject, StringMap } from "../kube/types.ts";
import { holdersOf, removeNodeReference, setHolders } from "../mapping/holders.ts";
import { otherConsumerNote } from "../mapping/other-consumer.ts";
import { classify, isMadeFor, recordedSource, type Ownership } from "../mapping/ownership.ts";
import { stamped, type Goal } from "./plan.ts";

/** The target holds another's object under the twin's name. */
export class NameTaken extends Error {}

interface Rules<T extends KubeObject> extends Pick<
  ReflectedKind<KubeObject, T>,
  "keptElsewhere" | "mustReplace" | "interim" | "exact"
> {
  readonly fieldManager?: string;
}

/** The twins of one kind in the target cluster: which are ours, and every write to them. */
export class Copies<T extends KubeObject> {
  readonly #kind: Rules<T>;
  readonly #cache: Cache<T>;
  readonly #ownerLabels: StringMap;
  /** Cached twins that this node has released, until the watch confirms it. */
  readonly #released = new WeakSet<T>();

  /** The cache holds only objects with the owner labels. */
  constructor(kind: Rules<T>, cache: Cache<T>, ownerLabels: StringMap) {
    this.#kind = kind;
    this.#cache = cache;
    this.#ownerLabels = ownerLabels;
  }

  cached(ref: Ref): T | undefined {
    const twin = this.#cache.get(ref);
    return twin && !this.#released.has(twin) ? twin : undefined;
  }

  /** Whatever has this name on the server, ours or not. */
  read({ namespace, name }: Ref): Promise<T | undefined> {
    return this.#cache.client.get(this.#cache.resource, { namespace: namespace || undefined, name });
  }

  classify(twin: T, source: Ref): Ownership {
    const owner = { resource: this.#cache.resource, labels: this.#ownerLabels };
    return this.#kind.keptElsewhere?.(twin) ? "foreign" : classify(twin, owner, source);
  }

  isTwinOf(twin: T, source: Ref): boolean {
    return this.classify(twin, source) === "ours";
  }

  /** Whether this is the source's twin. One that has lost our labels is still known by its records. */
  owns(twin: T, source: KubeObject): boolean {
    const isRecorded = isMadeFor(twin, source) && recordedSource(twin).name === source.metadata.name;
    return (isRecorded && !this.#kind.keptElsewhere?.(twin)) || this.isTwinOf(twin, source.metadata);
  }

  /** Throws unless this is the source's twin. */
  claim(twin: T, source: KubeObject): void {
    if (this.owns(twin, source)) return;
    const { client, resource } = this.#cache;
    // Imports carry the provider's ID in the same label.
    const homeId = labels.imported in this.#ownerLabels ? undefined : this.#ownerLabels[labels.origin];
    const note = homeId ? otherConsumerNote(twin, homeId) : "";
    throw new NameTaken(
      `${client.name} has a ${resource.kind} ${keyOf(twin.metadata)} that is not ours, and it is left alone${note}`,
    );
  }

  /** Fails with 409 unless the server still has `current`, or with none, has nothing of this name. */
  async write(goal: Goal<T>, current: T | undefined): Promise<T> {
    const { client, resource } = this.#cache;
    const twin = stamped(goal, current);
    // If the reply is lost, only a watch will show it.
    this.#cache.wake(twin.metadata.namespace ?? "");
    const manager = this.#kind.fieldManager ?? fieldManager;
    const apply = async (over?: T): Promise<T> =>
      this.#kind.exact
        ? this.#writeWhole(twin, over)
        : this.note(await client.apply(resource, twin, manager, over?.metadata.resourceVersion));
    if (!current || !this.#kind.mustReplace?.(current, twin)) return apply(current);

    // If the goal has not changed, the difference may be the work of admission, which would accept the same again.
    const sameGoal = current.metadata.annotations?.[records.hash] === goal.hash;
    const repaired = sameGoal && (await ignoreStatus(apply(current), 422));
    if (repaired) return repaired;
    const interim = this.#kind.interim?.(current, twin);
    if (interim)
      return apply(this.note(await client.apply(resource, interim, manager, current.metadata.resourceVersion)));
    await this.#cache.delete(current);
    return apply();
  }

  async #writeWhole(twin: T & { status?: unknown }, over: T | undefined): Promise<T> {
    const { client, resource } = this.#cache;
    const whole = { ...twin, metadata: { ...over?.metadata, ...twin.metadata } };
    const written: typeof twin = this.note(
      await (over ? client.update(resource, whole) : client.create(resource, whole)),
    );
    if (this.#kind.exact !== "subresource" || digest(written.status ?? {}) === digest(twin.status ?? {}))
      return written;
    return this.note(await client.update(resource, { ...written, status: twin.status }, { subresource: "status" }));
  }

  async hold(twin: T, node: string): Promise<T> {
    const { client, resource } = this.#cache;
    return this.note(await setHolders(client, resource, twin, [...holdersOf(twin, node), node]));
  }

  async release(twin: T, node: string): Promise<void> {
    if (!holdersOf(twin, node).includes(node)) return;
    const { client, resource } = this.#cache;
    await removeNodeReference(client, twin, { resource }, node);
    this.#released.add(twin);
    this.#cache.retryUnconfirmed(
      twin,
      (cached) => this.#released.has(cached),
      (cached) => this.#released.delete(cached),
    );
  }

  /** Caches a twin that is fresh from the server, if it has our labels. */
  note(twin: T): T {
    return hasLabels(twin, this.#ownerLabels) ? this.#cache.assume(twin) : twin;
  }
}
