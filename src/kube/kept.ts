import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../util/errors.ts";
import type { Cache, Cluster } from "./cache.ts";
import { startController, type Controller } from "./controller.ts";
import { create, ensure, hashAnnotation } from "./ensure.ts";
import { hasCode } from "./errors.ts";
import { digest, keyOf, refOf, type NamespacedRef, type Ref } from "./objects.ts";
import type { KubeObject } from "./types.ts";

export interface KeptOptions<T> {
  readonly onProblem: () => void;
  /** Fills in what depends on the stored object. `rejections` counts the writes in a row that were found invalid. */
  readonly complete?: (wanted: T, stored: T | undefined, rejections: number) => T;
  /** For a kind that cannot be changed: whether to delete the stored object, so that it is made again. */
  readonly mustReplace?: (stored: T, isOutdated: boolean) => boolean;
  /** The least time between two changes of one object. */
  readonly spacingMs?: number;
  /** How often `complete` gets another look. */
  readonly recheckMs?: number;
  /** How long an object stays deleted if it keeps being deleted as soon as it is made, as by another controller. */
  readonly yieldMs?: number;
}

/** An object that is deleted within this time of its last write, three times in a row, is being fought over. */
const shortLifeMs = 5000;
const mostDeletions = 3;

/** Makes a cache's objects those that were last given to `set`. It does nothing before the first call of that. */
export class Kept<T extends KubeObject> {
  readonly cache: Cache<T>;
  readonly #options: KeptOptions<T>;
  readonly #controller: Controller;
  readonly #problems = new Map<string, string>();
  readonly #rejections = new Map<string, number>();
  /** What this agent last made each object, when it last wrote it, and how often in a row it was soon deleted. */
  readonly #settled = new Map<
    string,
    { readonly hash: string; readonly writtenAt: number; readonly deletions: number }
  >();
  #wanted: ReadonlyMap<string, T> | undefined;
  #namespaces: ReadonlySet<string> = new Set();

  constructor(cluster: Cluster, cache: Cache<T>, options: KeptOptions<T>) {
    this.cache = cache;
    this.#options = options;
    this.#controller = startController(cluster, {
      name: `kept ${cache.resource.plural}`,
      longestBackoffMs: 5000,
      keys: () => [...(this.#wanted?.values() ?? []), ...cache.list()],
      watches: [
        (controller, signal) => cache.onChange(({ object }) => controller.enqueue(object.metadata), signal),
        (controller, signal) => cache.onState(() => controller.enqueueAll(), signal),
      ],
      reconcile: (ref) =>
        this.#reconcile(ref).then(
          (requeueAt) => {
            this.#note(ref, undefined);
            this.#rejections.delete(keyOf(ref));
            return requeueAt;
          },
          (error: unknown) => {
            // A conflict over an object of ours only means that the cache was behind.
            if (!hasCode(error, 409) || !cache.get(ref)) this.#note(ref, messageOf(error));
            if (hasCode(error, 422)) this.#rejections.set(keyOf(ref), (this.#rejections.get(keyOf(ref)) ?? 0) + 1);
            throw error;
          },
        ),
    });
  }

  /** `namespaces` are those that the list is about. An object in any other is left as it is. */
  set(objects: readonly T[], namespaces: Iterable<string>): void {
    const [before, earlier] = [this.#wanted, this.#namespaces];
    this.#wanted = new Map(objects.map((object) => [keyOf(object.metadata), object]));
    this.#namespaces = new Set(namespaces);
    for (const namespace of this.#namespaces)
      if (!earlier.has(namespace)) this.#controller.enqueue(this.cache.list(namespace));
    for (const key of new Set([...(before?.keys() ?? []), ...this.#wanted.keys()]))
      if (!isDeepStrictEqual(before?.get(key), this.#wanted.get(key))) this.#controller.enqueue(refOf(key));
  }

  /** Why this object is not as it should be, if it is not. */
  problemWith(ref: Ref): string | undefined {
    return this.#problems.get(keyOf(ref));
  }

  async #reconcile(ref: NamespacedRef): Promise<number | undefined> {
    const { cache } = this;
    const { complete, mustReplace, spacingMs = 0, recheckMs, yieldMs = 0 } = this.#options;
    const [key, state, stored] = [keyOf(ref), cache.state(ref.namespace), cache.get(ref)];
    const given = this.#wanted?.get(key);
    if (!given) {
      this.#settled.delete(key);
      const isOurs = state === "ready" && this.#namespaces.has(ref.namespace);
      if (stored && !stored.metadata.deletionTimestamp && isOurs) await cache.delete(stored);
      return undefined;
    }
    cache.wake(ref.namespace);
    if (state instanceof Error) throw state;
    if (state === "loading" || stored?.metadata.deletionTimestamp) return undefined;

    const wanted = complete?.(given, stored, this.#rejections.get(key) ?? 0) ?? given;
    const [hash, settled] = [digest(wanted), this.#settled.get(key)];
    const isAsWanted = stored?.metadata.annotations?.[hashAnnotation] === hash;
    // A sibling with other settings has written it since. Writing it back would never end.
    const isSiblings = !!stored && !isAsWanted && settled?.hash === hash;
    const dueAt = (settled?.writtenAt ?? 0) + spacingMs;
    if (stored && !isAsWanted && Date.now() < dueAt) return dueAt;

    const age = Date.now() - (settled?.writtenAt ?? 0);
    let deletions = settled?.deletions ?? 0;
    if (!stored) {
      if (deletions >= mostDeletions && age < yieldMs)
        throw new Error(`another controller keeps deleting the ${cache.resource.kind} ${key}`);
      deletions = age < shortLifeMs ? deletions + 1 : 0;
    }

    let written = stored;
    if (!mustReplace) written = isSiblings ? stored : await ensure(cache, wanted, { current: stored });
    else if (!stored) written = await create(cache, withHash(wanted, hash));
    else if (mustReplace(stored, !isAsWanted && !isSiblings)) return cache.delete(stored).then(() => undefined);
    this.#settled.set(key, { hash, deletions, writtenAt: written === stored ? (settled?.writtenAt ?? 0) : Date.now() });
    return recheckMs && Date.now() + recheckMs;
  }

  #note(ref: Ref, problem: string | undefined): void {
    if (this.#problems.get(keyOf(ref)) === problem) return;
    if (problem) this.#problems.set(keyOf(ref), problem);
    else this.#problems.delete(keyOf(ref));
    this.#options.onProblem();
  }
}

function withHash<T extends KubeObject>(object: T, hash: string): T {
  const annotations = { ...object.metadata.annotations, [hashAnnotation]: hash };
  return { ...object, metadata: { ...object.metadata, annotations } };
}
