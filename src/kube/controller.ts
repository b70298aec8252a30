import { isDeepStrictEqual } from "node:util";
import type { Live } from "../util/live.ts";
import type { Log } from "../util/log.ts";
import type { Cache, Cluster } from "./cache.ts";
import { keyOf, refOf, type NamespacedRef, type Ref } from "./objects.ts";
import { WorkQueue } from "./queue.ts";
import type { Recorder } from "./recorder.ts";
import type { Change } from "./store.ts";
import type { KubeObject } from "./types.ts";

/** A cluster, with a recorder for its Events. The client ends when this replica stops being the leader. */
export interface ControllerContext extends Cluster {
  readonly recorder: Recorder;
}

/** When to reconcile the key again, in milliseconds since the epoch. With no time, only a watch brings it back. */
export type RequeueAt = number | undefined | void;

/** The objects to reconcile. `"all"` is every key of the controller, and `allIn` those of one namespace. */
export type Keys =
  Ref | Iterable<Ref | KubeObject> | "all" | { readonly allIn: string | undefined } | undefined | false;

/** Subscribes a controller to one source of changes, until the signal aborts. */
export type Watch = (controller: Controller, signal: AbortSignal) => void;

type Loadable = Pick<Cache<KubeObject>, "state" | "onState">;

export interface ControllerOptions {
  /** Names the queue in logs and metrics. */
  readonly name: string;
  readonly workers?: number;
  readonly longestBackoffMs?: number;
  /** Each of its objects is a key, which is reconciled when the object changes. */
  readonly for?: Loadable & Pick<Cache<KubeObject>, "list" | "onChange">;
  /** More keys, of one namespace or of all: those of objects that `for` may no longer hold. */
  readonly keys?: (namespace: string | undefined) => Iterable<Ref | KubeObject>;
  /** A key waits until these and `for` have loaded its namespace, because an empty cache looks like a deletion. */
  readonly needs?: readonly Loadable[];
  readonly watches?: readonly (Watch | undefined)[];
  /** Reads the current state and acts on it. What it throws is retried with backoff. The log carries the key. */
  readonly reconcile: (ref: NamespacedRef, log: Log) => Promise<RequeueAt>;
}

/** The one key of a controller that looks after a single thing. Pass `keys: singleKey` to reconcile it at the start. */
export const singleKey = (): Ref[] => [{ name: "" }];

/** Reconciles one key at a time for each object, whenever one of its watches says that it may need it. */
export class Controller {
  readonly #options: ControllerOptions;
  readonly #queue: WorkQueue;
  readonly #log: Log;
  readonly #caches: readonly Loadable[];
  /** Keys that came up before their caches had loaded. */
  readonly #early = new Set<string>();
  /** For each key that is being reconciled, whether its object's status has changed meanwhile. */
  readonly #running = new Map<string, boolean>();

  constructor({ client, log, signal = client.transport.signal }: Cluster, options: ControllerOptions) {
    const { name, workers = 4, longestBackoffMs, needs = [], watches = [] } = options;
    this.#options = options;
    this.#log = log;
    this.#caches = options.for ? [options.for, ...needs] : needs;
    this.#queue = new WorkQueue({ name, workers, longestBackoffMs, log, signal, reconcile: (key) => this.#run(key) });

    options.for?.onChange((change) => this.#enqueueChanged(change), signal);
    for (const cache of this.#caches) {
      // Another cluster's cache names its own namespaces, so every early key gets another try.
      cache.onState((namespace) => {
        for (const key of this.#early) this.#queue.add(key);
        this.#early.clear();
        this.enqueueAll(namespace);
      }, signal);
    }
    for (const watch of watches) watch?.(this, signal);
    this.enqueueAll();
  }

  enqueue(keys: Keys): void {
    if (keys === "all") this.enqueueAll();
    else if (keys && "allIn" in keys) this.enqueueAll(keys.allIn);
    else if (keys)
      for (const each of Symbol.iterator in keys ? keys : [keys])
        this.#queue.add(keyOf("metadata" in each ? each.metadata : each));
  }

  /** For a reconcile that is about to throw, and has a deadline that may come before its backoff ends. */
  enqueueAt(ref: Ref, time: RequeueAt): void {
    if (time && time < Infinity) this.#queue.addAfter(keyOf(ref), time - Date.now());
  }

  enqueueAll(namespace?: string): void {
    this.enqueue(this.#options.for?.list(namespace));
    this.enqueue(this.#options.keys?.(namespace));
  }

  /** Settles as the next reconcile of this key does. That reconcile starts after this call. */
  flush(ref: Ref): Promise<void> {
    return this.#queue.flush(keyOf(ref));
  }

  /** A failed reconcile may write its cause in the status, in new words each time. That must not cut its backoff short. */
  #enqueueChanged({ object, previous, removed }: Change<KubeObject>): void {
    const key = keyOf(object.metadata);
    const isStatusWrite = this.#running.has(key) && previous && !removed && differsOnlyInStatus(object, previous);
    if (isStatusWrite) this.#running.set(key, true);
    else this.#queue.add(key);
  }

  async #run(key: string): Promise<void> {
    const ref = refOf(key);
    if (this.#caches.some((cache) => cache.state(ref.namespace) !== "ready")) return void this.#early.add(key);
    this.#running.set(key, false);
    try {
      const requeueAt = await this.#options.reconcile(ref, this.#log.child({ queue: this.#options.name, key }));
      this.enqueueAt(ref, requeueAt);
      if (this.#running.get(key)) this.#queue.add(key);
    } finally {
      this.#running.delete(key);
    }
  }
}

/** Starts a controller, which runs until the cluster's signal aborts. */
export function startController(cluster: Cluster, options: ControllerOptions): Controller {
  return new Controller(cluster, options);
}

/** Watches a cache. With `pick`, an update counts only if it changes what that returns. */
export function watch<T extends KubeObject>(
  cache: Pick<Cache<T>, "onChange">,
  keysOf: (object: T, change: Change<T>) => Keys,
  pick?: (object: T) => unknown,
): Watch {
  return (controller, signal) =>
    cache.onChange((change) => {
      const { object, previous, removed } = change;
      if (pick && previous && !removed && isDeepStrictEqual(pick(object), pick(previous))) return;
      controller.enqueue(keysOf(object, change));
    }, signal);
}

// The usual ways from a watched object to keys.
export const sameName = ({ metadata }: KubeObject): Keys => metadata;
export const sameNamespace = ({ metadata }: KubeObject): Keys => ({ allIn: metadata.namespace });
/** For a watch of Namespaces. */
export const inThatNamespace = ({ metadata }: KubeObject): Keys => ({ allIn: metadata.name });
export const allKeys = (): Keys => "all";

/** Watches anything else that announces its changes. */
export function watchEvents<T>(
  source: { onChange(listener: (event: T) => void, until: AbortSignal): void },
  keysOf: (event: T) => Keys,
): Watch {
  return (controller, signal) => source.onChange((event) => controller.enqueue(keysOf(event)), signal);
}

/** Reconciles every key when a cache loads or is refused. For a cache that is optional, and so not in `needs`. */
export function watchState(cache: Loadable): Watch {
  return (controller, signal) => cache.onState(() => controller.enqueueAll(), signal);
}

/** Watches a value. By default, each change reconciles every key. */
export function watchValue<T>(live: Pick<Live<T>, "follow">, keysOf: (value: T) => Keys = allKeys): Watch {
  return (controller, signal) => live.follow((value) => controller.enqueue(keysOf(value)), signal);
}

function differsOnlyInStatus(one: KubeObject, other: KubeObject): boolean {
  const rest = (object: KubeObject): object => ({
    ...object,
    metadata: { ...object.metadata, resourceVersion: undefined },
    status: undefined,
  });
  return isDeepStrictEqual(rest(one), rest(other));
}
