import type { Log } from "../util/log.ts";
import { childOf, listen, onAbort } from "../util/signals.ts";
import type { Client, Scope } from "./client.ts";
import type { ApiError } from "./errors.ts";
import { Informer, type InformerOptions } from "./informer.ts";
import type { Ref } from "./objects.ts";
import { Store, type Change } from "./store.ts";
import type { KubeObject, Resource } from "./types.ts";

export interface CacheOptions<T> extends Scope {
  readonly transform?: (object: T) => T;
  /** Narrows the scope where no selector can. Its answer for an object must change only with a call of `rescope`. */
  readonly keep?: ((object: T) => boolean) | undefined;
  /** Where each namespace needs its own watch, opens it only once something is there or `wake` is called. "always" does so for a cluster-wide watch too. */
  readonly lazy?: boolean | "always";
  /** The permission or the kind is often missing, so it is seldom tried again. True by default for a lazy cache. */
  readonly optional?: boolean;
  /** A list keeps only this many objects. Only for a kind, such as Events, of which some may be missed. */
  readonly listLimit?: number | undefined;
  /** What does not work without this cache, for the warning about a missing permission. */
  readonly without?: string;
}

/** An ApiError means that the permission to watch, or the kind, is missing. */
export type CacheState = "loading" | "ready" | ApiError;

export interface Cluster {
  readonly client: Client;
  readonly log: Log;
  /** Ends the caches before the client ends. */
  readonly signal?: AbortSignal | undefined;
}

const wholeScope = "*";
/** How long the watch may take to show a write before the write is taken to be lost. */
const confirmWithinMs = 15_000;

/**
 * A watched collection. After `start` it holds its whole scope. After `setNamespaces` it holds the given namespaces:
 * through one watch where the credential allows that, and otherwise through one for each namespace.
 */
export class Cache<T extends KubeObject> {
  readonly client: Client;
  readonly resource: Resource<T>;
  readonly signal: AbortSignal;
  readonly #log: Log;
  #options: CacheOptions<T>;
  readonly #store = new Store<T>((change) => this.#notify(change));
  readonly #changeListeners = new Set<(change: Change<T>) => void>();
  readonly #dropListeners = new Set<(object: T) => void>();
  readonly #stateListeners = new Set<(namespace: string | undefined) => void>();
  readonly #informers = new Map<string, { informer: Informer<T>; life: AbortController }>();
  readonly #states = new Map<string, CacheState>();
  readonly #namespaces = new Set<string>();
  readonly #woken = new Set<string>();
  /** The grace period with which each object that is still listed was deleted. */
  readonly #deleted = new Map<string | undefined, { grace: number | undefined }>();
  /** Why the cluster-wide watch was refused. It also applies to namespaces that are added later. */
  #refusal: ApiError | undefined;
  #perNamespace = false;
  #warned = false;

  constructor({ client, log, signal }: Cluster, resource: Resource<T>, options: CacheOptions<T> = {}) {
    this.client = client;
    this.resource = resource;
    this.signal = signal ?? client.transport.signal;
    this.#log = log;
    this.#options = options;
  }

  start(): this {
    this.#run(wholeScope, this.#options.namespace);
    return this;
  }

  /** After `start`, lists and watches again with another scope. Until that list is in, the cache holds what it held. */
  rescope(scope: Pick<CacheOptions<T>, "labelSelector" | "fieldSelector" | "keep">): void {
    const { seenUpTo } = this;
    this.#options = { ...this.#options, ...scope };
    this.#stop(wholeScope);
    this.#run(wholeScope, this.#options.namespace, { seenUpTo });
  }

  stop(): void {
    for (const key of this.#informers.keys()) this.#stop(key);
  }

  setNamespaces(namespaces: Iterable<string>): void {
    const wanted = new Set(namespaces);
    for (const namespace of this.#namespaces) {
      if (wanted.has(namespace)) continue;
      this.#stop(namespace);
      for (const collection of [this.#namespaces, this.#states, this.#woken]) collection.delete(namespace);
      for (const object of this.list(namespace)) {
        this.#deleted.delete(object.metadata.uid);
        for (const listener of this.#dropListeners) listener(object);
      }
      this.#store.forget(namespace);
    }
    for (const namespace of wanted) {
      if (this.#namespaces.has(namespace)) continue;
      this.#namespaces.add(namespace);
      if (this.#perNamespace) this.#run(namespace, namespace);
      else if (this.#refusal) this.#setState(namespace, this.#refusal);
      else void this.#informers.get(wholeScope)?.informer.load(namespace);
    }
    if (!this.#perNamespace && wanted.size > 0 && !this.#informers.has(wholeScope)) {
      this.#run(wholeScope, undefined, { only: this.#namespaces });
    }
  }

  /** Until it is "ready", an object that is absent here may well exist. */
  state(namespace = wholeScope): CacheState {
    return this.#states.get(namespace) ?? this.#states.get(wholeScope) ?? "loading";
  }

  /** Why the last list or watch of this namespace failed, if it did and no list has succeeded since. */
  failure(namespace = wholeScope): unknown {
    return (this.#informers.get(namespace) ?? this.#informers.get(wholeScope))?.informer.failure;
  }

  /** Resolves once the state is no longer "loading". */
  settled(): Promise<CacheState> {
    const { signal } = this;
    return new Promise((resolve, reject) => {
      const release = onAbort(signal, () => reject(signal.reason as Error));
      const check = (): void => {
        if (this.state() === "loading") return;
        this.#stateListeners.delete(check);
        release();
        resolve(this.state());
      };
      this.#stateListeners.add(check);
      check();
    });
  }

  /** After `start`, the version up to which every change is in this cache. Empty while a list is due. */
  get seenUpTo(): string {
    const informer = this.#informers.get(wholeScope)?.informer;
    return informer?.isInStep ? informer.seenUpTo : "";
  }

  get(ref: Ref): T | undefined {
    return this.#store.get(ref);
  }

  list(namespace?: string): T[] {
    return this.#store.list(namespace);
  }

  /** Stores the reply to a write before the watch delivers it. The object must match this cache's selectors. */
  assume(object: T): T {
    const own = this.#informers.get(object.metadata.namespace ?? "") ?? this.#informers.get(wholeScope);
    own?.informer.assume(object);
    return object;
  }

  /** Drops an object as if it had been deleted. Its next change, or the next list, brings it back. */
  forget(object: T): void {
    this.#store.remove(object);
  }

  /** Deletes an object on the server. It sends the same delete again only if the watch has not confirmed it in time. */
  async delete(object: T, grace?: number): Promise<void> {
    const { uid } = object.metadata;
    const earlier = this.#deleted.get(uid);
    if (earlier && earlier.grace === grace) return;
    await this.client.delete(this.resource, object, { gracePeriodSeconds: grace });
    if (this.get(object.metadata)?.metadata.uid !== uid) return;
    const sent = { grace };
    this.#deleted.set(uid, sent);
    this.retryUnconfirmed(
      object,
      (cached) => this.#deleted.get(uid) === sent && !isBeingDeleted(cached, grace),
      () => this.#deleted.delete(uid),
    );
  }

  /**
   * For a write that only the watch can confirm. If the object is still `unconfirmed` after a while, this calls
   * `forget` and reports the object as changed, so that its reconciler can repeat the write.
   */
  retryUnconfirmed({ metadata }: T, unconfirmed: (cached: T) => boolean, forget: (cached: T) => void): void {
    const { namespace, name, uid } = metadata;
    setTimeout(() => {
      const object = this.get({ namespace, name });
      if (this.signal.aborted || !object || object.metadata.uid !== uid || !unconfirmed(object)) return;
      forget(object);
      this.#notify({ object, previous: object, removed: false });
    }, confirmWithinMs).unref();
  }

  /** Opens a lazy watch of this namespace, or retries a refused one, because something now depends on it. */
  wake(namespace: string): void {
    if (!this.#namespaces.has(namespace)) return;
    this.#woken.add(namespace);
    (this.#informers.get(namespace) ?? this.#informers.get(wholeScope))?.informer.wake();
  }

  onChange(listener: (change: Change<T>) => void, until?: AbortSignal): void {
    listen(this.#changeListeners, listener, until);
  }

  /** Calls the listener for each object whose namespace `setNamespaces` has dropped. The object was not deleted. */
  onNamespaceDropped(listener: (object: T) => void, until?: AbortSignal): void {
    listen(this.#dropListeners, listener, until);
  }

  /** The listener is given the namespace whose state changed, or `undefined` for the whole scope. */
  onState(listener: (namespace: string | undefined) => void, until?: AbortSignal): void {
    listen(this.#stateListeners, listener, until);
  }

  #notify(change: Change<T>): void {
    const { object, previous, removed } = change;
    const uid = previous?.metadata.uid;
    const sent = this.#deleted.get(uid);
    // A restore from a backup can undo a delete that the watch has confirmed.
    const isUndone = sent && previous && isBeingDeleted(previous, sent.grace) && !isBeingDeleted(object, sent.grace);
    if (removed || uid !== object.metadata.uid || isUndone) this.#deleted.delete(uid);
    for (const listener of this.#changeListeners) listener(change);
  }

  #run(
    key: string,
    namespace: string | undefined,
    { only, seenUpTo }: Pick<InformerOptions<T>, "only" | "seenUpTo"> = {},
  ): void {
    const { labelSelector, fieldSelector, metadataOnly, transform, listLimit, lazy, optional = !!lazy } = this.#options;
    const life = childOf(this.signal);
    const informer: Informer<T> = new Informer<T>({
      client: this.client,
      resource: this.resource,
      scope: { namespace, labelSelector, fieldSelector, metadataOnly },
      store: this.#store,
      log: this.#log,
      signal: life.signal,
      transform,
      keep: this.#options.keep,
      listLimit,
      only,
      seenUpTo,
      lazy: key === wholeScope ? lazy === "always" : !!lazy,
      optional,
      onListed: () => (this.#refusal = undefined),
      onLoaded: (loaded) => this.#setState(loaded ?? key, "ready"),
      onRefused: (error, isLasting) => {
        if (only && error.code === 403) {
          // There is no way back from a watch for each namespace, so a starting API server's 403 must not cause that.
          if (isLasting) this.#watchEachNamespace(informer.seenUpTo);
          return;
        }
        if (only) this.#refusal = error;
        for (const refused of only ?? [key]) this.#setState(refused, error);
      },
    });
    this.#informers.set(key, { informer, life });
    if (this.#woken.has(key)) informer.wake();
    void informer.run();
  }

  #watchEachNamespace(seenUpTo: string): void {
    this.#stop(wholeScope);
    this.#perNamespace = true;
    for (const namespace of this.#namespaces) this.#run(namespace, namespace, { seenUpTo });
  }

  #stop(key: string): void {
    this.#informers.get(key)?.life.abort();
    this.#informers.delete(key);
  }

  #setState(key: string, state: CacheState): void {
    if (key !== wholeScope && !this.#namespaces.has(key)) return;
    const before = this.#states.get(key);
    this.#states.set(key, state);
    if (before === state || (typeof before === "object" && typeof state === "object")) return;
    if (typeof state === "object" && this.#options.without && !this.#warned) {
      this.#warned = true;
      this.#log.warn({ cluster: this.client.name }, `${state.message}; until that changes, ${this.#options.without}`);
    }
    for (const listener of this.#stateListeners) listener(key === wholeScope ? undefined : key);
  }
}

function isBeingDeleted({ metadata }: KubeObject, withinSeconds = Infinity): boolean {
  return !!metadata.deletionTimestamp && (metadata.deletionGracePeriodSeconds ?? 0) <= withinSeconds;
}
