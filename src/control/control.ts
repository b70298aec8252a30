import { isDeepStrictEqual } from "node:util";
import type { Cache, Cluster } from "../kube/cache.ts";
import { keyOf, refOf, type NamespacedRef, type Ref } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import type { Recorder } from "../kube/recorder.ts";
import type { KubeObject } from "../kube/types.ts";

/** What every controller is given. The client ends with the term of office. */
export interface Control extends Cluster {
  readonly recorder: Recorder;
}

type Watched = Pick<Cache<KubeObject>, "state" | "onState" | "list" | "onChange">;

export interface LoopOptions {
  readonly name: string;
  readonly workers?: number;
  /** Each of its objects is a key. */
  readonly over: Watched;
  /** Nothing is reconciled until these have loaded too. */
  readonly needs?: readonly Watched[];
  /** Returns the time at which to look again, if any. */
  readonly reconcile: (ref: NamespacedRef) => Promise<number | undefined | void>;
}

export interface Loop {
  recheck(ref: Ref): void;
  recheckAll(): void;
}

/** A work queue over the objects of one cache. */
export function runLoop(
  { client, log }: Cluster,
  { name, workers = 4, over, needs = [], reconcile }: LoopOptions,
): Loop {
  const caches = [over, ...needs];
  const early = new Set<string>();
  /** For each key that is being reconciled, whether its status has changed meanwhile. */
  const running = new Map<string, boolean>();
  const queue: WorkQueue = new WorkQueue({
    name,
    workers,
    log,
    signal: client.transport.signal,
    reconcile: async (key) => {
      if (caches.some((cache) => cache.state() !== "ready")) return void early.add(key);
      running.set(key, false);
      try {
        const dueAt = await reconcile(refOf(key));
        if (dueAt) queue.addAfter(key, dueAt - Date.now());
        // A failed pass waits for its backoff. It may have written why, in words that differ every time.
        if (running.get(key)) queue.add(key);
      } finally {
        running.delete(key);
      }
    },
  });
  const recheck = (ref: Ref): void => queue.add(keyOf(ref));
  const recheckAll = (): void => {
    for (const key of early) queue.add(key);
    early.clear();
    for (const { metadata } of over.list()) recheck(metadata);
  };
  over.onChange(({ object, previous, removed }) => {
    const key = keyOf(object.metadata);
    if (running.has(key) && previous && !removed && isSameButForStatus(object, previous)) running.set(key, true);
    else queue.add(key);
  });
  for (const cache of caches) cache.onState(recheckAll);
  recheckAll();
  return { recheck, recheckAll };
}

function isSameButForStatus(one: KubeObject, other: KubeObject): boolean {
  const rest = (object: KubeObject): object => ({
    ...object,
    metadata: { ...object.metadata, resourceVersion: undefined },
    status: undefined,
  });
  return isDeepStrictEqual(rest(one), rest(other));
}

/** Hears of each object that comes or goes, and of each change to what `pick` takes from one. */
export function onEdit<T extends KubeObject>(
  cache: Cache<T>,
  pick: (object: T) => unknown,
  listener: (object: T) => void,
): void {
  cache.onChange(({ object, previous, removed }) => {
    if (removed || !previous || !isDeepStrictEqual(pick(object), pick(previous))) listener(object);
  });
}
