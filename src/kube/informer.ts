import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../util/errors.ts";
import type { Log } from "../util/log.ts";
import { onAbort } from "../util/signals.ts";
import { backoffMs, pause } from "../util/time.ts";
import type { Client, Scope, WatchEvent } from "./client.ts";
import { isRoutine, longestGapMs, type WatchEnd } from "./continuity.ts";
import { ApiError, hasCode } from "./errors.ts";
import { isLater, keyOf } from "./objects.ts";
import type { Store } from "./store.ts";
import type { KubeObject, Resource } from "./types.ts";
import { DeadConnection } from "./watch-connections.ts";

export interface InformerOptions<T extends KubeObject> {
  readonly client: Client;
  readonly resource: Resource<T>;
  readonly scope: Scope;
  readonly store: Store<T>;
  readonly log: Log;
  readonly signal: AbortSignal;
  /** Cuts an object down to what its readers use, before it is stored. */
  readonly transform?: ((object: T) => T) | undefined;
  /** Objects that fail this are not stored. */
  readonly keep?: ((object: T) => boolean) | undefined;
  /** Where the scope is the whole cluster, the only namespaces to keep. Call `load` for each one added. */
  readonly only?: ReadonlySet<string> | undefined;
  /** A list keeps only this many objects. Only for a kind, such as Events, of which some may be missed. */
  readonly listLimit?: number | undefined;
  /** Opens no watch while the list is empty, until `wake` is called. */
  readonly lazy?: boolean | undefined;
  /** The permission or the kind is often missing. It is then tried again only every few minutes, or on `wake`. */
  readonly optional?: boolean | undefined;
  /** The `seenUpTo` of the informer that filled the store before this one. */
  readonly seenUpTo?: string | undefined;
  /** A list has succeeded, so any refusal before it is over. */
  readonly onListed?: () => void;
  /** The store now holds all there is in one namespace, or with `undefined` in the whole scope. */
  readonly onLoaded: (namespace: string | undefined) => void;
  /** The permission or the kind is missing, and the informer keeps trying. Until `isLasting`, the server may just be starting. */
  readonly onRefused: (error: ApiError, isLasting: boolean) => void;
}

const optionalRetryMs = 300_000;
/** For a cache that has loaded before, since a restarted API server answers 403 until it has loaded its RBAC rules. */
const quickRetriesOfRefusal = 8;

/** For each client, callbacks that make its lazy informers list again. With no watch, they cannot notice an outage. */
const sleepersOf = new WeakMap<Client, Set<() => void>>();

/** Keeps a store equal to one collection, by list and watch, through every kind of failure. */
export class Informer<T extends KubeObject> {
  /** Why the last list or watch failed, until a list succeeds. */
  failure: unknown;
  readonly #options: InformerOptions<T>;
  /** The version up to which every change has been seen. Absent while a list is needed. */
  #position: string | undefined;
  #lastPosition: string;
  /** Since when no watch has been open. Absent while one is, and between a list and the first try to watch. */
  #gapSince: number | undefined;
  #lastUnusualEnd: WatchEnd | undefined;
  /** The objects passed to `assume` since the running list began. */
  #assumedDuringList: T[] | undefined;
  /** For each namespace being loaded on its own, the objects that the watch has reported meanwhile. */
  readonly #loading = new Map<string, Set<string>>();
  #awake: boolean;
  /** Someone is waiting for what this informer holds. */
  #hasWaiter = false;
  #onWake: (() => void) | undefined;

  constructor(options: InformerOptions<T>) {
    this.#options = options;
    this.#awake = !options.lazy;
    this.#lastPosition = options.seenUpTo ?? "";
  }

  get seenUpTo(): string {
    return this.#lastPosition;
  }

  /** False from the loss of a watch until the next list. The cluster may have been restored from a backup meanwhile. */
  get isInStep(): boolean {
    return this.#position !== undefined;
  }

  async run(): Promise<void> {
    const { client, resource, scope, log, signal } = this.#options;
    let [failures, refusals] = [0, 0];
    onAbort(signal, () => this.#onWake?.());
    while (!signal.aborted) {
      const startedAt = performance.now();
      let refusal: ApiError | undefined;
      try {
        const resourceVersion = this.#position ?? (await this.#list());
        if (!this.#awake) await this.#sleep();
        signal.throwIfAborted();
        if (this.#position === undefined) continue;
        const resumes = await this.#watch(resourceVersion);
        refusals = 0;
        // A watch that ends at once with no progress must not spin.
        if ((resumes && this.#position !== resourceVersion) || performance.now() - startedAt > 1000) {
          failures = 0;
          continue;
        }
      } catch (error) {
        if (signal.aborted) return;
        this.failure = error;
        if (performance.now() - startedAt > 30_000) failures = 0;
        if (hasCode(error, 403, 404)) refusal = error;
        else {
          refusals = 0;
          const where = { cluster: client.name, kind: resource.kind, namespace: scope.namespace };
          log[failures === 2 ? "warn" : "debug"](where, `watch interrupted, retrying: ${messageOf(error)}`);
        }
      }
      if (refusal) await this.#reportAndWait(refusal, ++refusals);
      else await pause(backoffMs(++failures, 100, 5000), signal);
    }
  }

  wake(): void {
    this.#awake = this.#hasWaiter = true;
    this.#onWake?.();
  }

  /** Stores the reply to a write, so that no reader acts on the older object while the watch catches up. */
  assume(object: T): void {
    this.wake();
    this.#assumedDuringList?.push(object);
    // If the watch is past this version, it has delivered the object, and perhaps its deletion too.
    if (isLater(object.metadata.resourceVersion, this.#lastPosition)) this.#put(object);
  }

  /** Fills in a namespace that was added to `only` after the list. */
  async load(namespace: string): Promise<void> {
    const { client, resource, scope, store, signal, onLoaded, log, only } = this.#options;
    this.#loading.delete(namespace);
    // A list is due or running, and that loads the namespace.
    if (this.#position === undefined) return;
    const reported = new Set<string>();
    const watchedFrom = this.#position;
    this.#loading.set(namespace, reported);
    const wanted = (): boolean =>
      !signal.aborted && !!only?.has(namespace) && this.#loading.get(namespace) === reported;
    for (let failures = 1; wanted(); failures++) {
      try {
        const objects = await client.list(resource, { ...scope, namespace });
        if (!wanted()) break;
        this.#loading.delete(namespace);
        const listed = new Set(objects.map(({ metadata }) => metadata.name));
        for (const stored of store.list(namespace)) {
          // An object assumed during the last list may have been deleted before the watch began.
          const { name, resourceVersion } = stored.metadata;
          if (!listed.has(name) && !reported.has(name) && !isLater(resourceVersion, watchedFrom)) store.remove(stored);
        }
        for (const object of objects) if (!reported.has(object.metadata.name)) this.#put(object);
        if (objects.length > 0) this.wake();
        this.failure = undefined;
        onLoaded(namespace);
      } catch (error) {
        this.failure = error;
        log.debug({ kind: resource.kind, namespace }, `list failed, retrying: ${messageOf(error)}`);
        await pause(backoffMs(failures, 100, 5000), signal);
      }
    }
    if (this.#loading.get(namespace) === reported) this.#loading.delete(namespace);
  }

  /** Backs off by the number of refusals alone, so that an earlier outage does not delay the recovery. */
  async #reportAndWait(refusal: ApiError, refusals: number): Promise<void> {
    const { onRefused, optional, signal } = this.#options;
    const isLasting = !this.#lastPosition || refusals > quickRetriesOfRefusal;
    onRefused(refusal, isLasting);
    if (isLasting && optional && !this.#hasWaiter) await this.#pauseUntilWoken(optionalRetryMs);
    else await pause(backoffMs(refusals, 100, 30_000), signal);
  }

  async #pauseUntilWoken(ms: number): Promise<void> {
    const woken = new AbortController();
    this.#onWake = () => woken.abort();
    if (!this.#options.signal.aborted) await pause(backoffMs(1, ms, ms), woken.signal);
  }

  /** Waits to be woken, or for another informer to lose its watch. */
  async #sleep(): Promise<void> {
    const { client, signal } = this.#options;
    const sleepers = sleepersOf.get(client) ?? new Set();
    const onOutage = (): void => {
      this.#position = undefined;
      this.#onWake?.();
    };
    sleepersOf.set(client, sleepers.add(onOutage));
    if (!signal.aborted) await new Promise<void>((resolve) => (this.#onWake = resolve));
    sleepers.delete(onOutage);
  }

  /** One watch. Returns whether the next one may resume where it ended, with no list between them. */
  async #watch(resourceVersion: string): Promise<boolean> {
    const { client, resource, scope, signal } = this.#options;
    let openedAt: number | undefined;
    let lastEventAt: number | undefined;
    const onOpen = (): void => {
      if (performance.now() - (this.#gapSince ?? Infinity) > longestGapMs)
        throw new Error("the watch took too long to resume");
      openedAt = performance.now();
      this.#gapSince = undefined;
    };
    const onEvent = (event: WatchEvent<T>): void => {
      this.#handleEvent(event);
      lastEventAt = performance.now();
    };
    const endedRoutinely = (how: WatchEnd["how"]): boolean => {
      if (openedAt === undefined) return false;
      const now = performance.now();
      const end = { how, ageMs: now - openedAt, quietMs: lastEventAt && now - lastEventAt };
      if (isRoutine(end, this.#lastUnusualEnd)) return true;
      this.#lastUnusualEnd = end;
      return false;
    };
    const losePosition = (isOutage: boolean): void => {
      this.#position = undefined;
      // A watch that fails right after its list says nothing new about the cluster.
      if (!isOutage || signal.aborted || (openedAt ?? this.#gapSince) === undefined) return;
      for (const onOutage of sleepersOf.get(client) ?? []) onOutage();
    };

    try {
      const how = await client.watch(resource, { ...scope, resourceVersion }, onEvent, signal, onOpen);
      if (endedRoutinely(how)) return true;
      losePosition(true);
      return false;
    } catch (error) {
      const mayBeGatewayTimeout = !(error instanceof ApiError || error instanceof DeadConnection);
      if (mayBeGatewayTimeout && endedRoutinely("broken")) return true;
      // After a 429 the position is kept, since a list would add to the load on the server.
      if (!hasCode(error, 429)) losePosition(!hasCode(error, 403, 404, 410));
      throw error;
    } finally {
      this.#gapSince ??= performance.now();
    }
  }

  /** Replaces the store with a list, even where the store has later versions: the cluster may have been restored. */
  async #list(): Promise<string> {
    const { client, resource, scope, store, only, transform, onLoaded, signal } = this.#options;
    const { keep, listLimit = Infinity } = this.#options;
    this.#loading.clear();
    const covered = only && new Set(only);
    const isCovered = ({ metadata }: T): boolean => covered?.has(metadata.namespace ?? "") ?? true;
    const listed = new Map<string, T>();
    const assumed: T[] = (this.#assumedDuringList = []);
    const version = await client
      .each(resource, scope, (object) => {
        if (!isCovered(object) || keep?.(object) === false || listed.size >= listLimit) return;
        // Keeping the stored copy of what has not changed spares a second copy of everything.
        const [stored, fresh] = [store.get(object.metadata), transform?.(object) ?? object];
        listed.set(keyOf(object.metadata), stored && isSame(stored, fresh) ? stored : fresh);
      })
      .finally(() => (this.#assumedDuringList = undefined));
    signal.throwIfAborted();

    for (const object of assumed) {
      const { resourceVersion } = object.metadata;
      const latest = listed.get(keyOf(object.metadata))?.metadata.resourceVersion;
      if (isCovered(object) && isLater(resourceVersion, version) && isLater(resourceVersion, latest))
        listed.set(keyOf(object.metadata), transform?.(object) ?? object);
    }
    this.#position = this.#lastPosition = version;
    this.#gapSince = undefined;
    for (const stored of store.list(scope.namespace))
      if (isCovered(stored) && !listed.has(keyOf(stored.metadata))) store.remove(stored);
    for (const object of listed.values()) {
      const stored = store.get(object.metadata);
      if (this.#keeps(object) && stored !== object && !(stored && isSame(stored, object))) store.replace(object);
    }
    this.failure = undefined;
    this.#options.onListed?.();
    if (listed.size > 0) this.wake();

    if (!only) onLoaded(undefined);
    for (const namespace of only ?? []) {
      if (covered?.has(namespace)) onLoaded(namespace);
      else void this.load(namespace);
    }
    return version;
  }

  #handleEvent({ type, object }: WatchEvent<T>): void {
    const { store, transform } = this.#options;
    this.#position = this.#lastPosition = object.metadata.resourceVersion ?? "";
    if (type === "BOOKMARK" || !this.#keeps(object)) return;
    this.#loading.get(object.metadata.namespace ?? "")?.add(object.metadata.name);
    if (type === "DELETED") store.remove(transform?.(object) ?? object);
    else this.#put(object);
  }

  #put(object: T): void {
    const { store, transform } = this.#options;
    // Each of our own writes arrives twice: as the reply, and through the watch.
    if (this.#keeps(object) && store.isNewer(object)) store.put(transform?.(object) ?? object);
  }

  #keeps(object: T): boolean {
    const { signal, only, keep } = this.#options;
    // A listener may stop the informer between two events that arrived together.
    return !signal.aborted && (only?.has(object.metadata.namespace ?? "") ?? true) && (keep?.(object) ?? true);
  }
}

/** An object has `apiVersion` and `kind` when it comes from a watch, and lacks them when it comes from a list. */
function isSame(one: KubeObject, other: KubeObject): boolean {
  if (one.metadata.resourceVersion !== other.metadata.resourceVersion) return false;
  const untyped = { apiVersion: undefined, kind: undefined };
  return isDeepStrictEqual({ ...one, ...untyped }, { ...other, ...untyped });
}
