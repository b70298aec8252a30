import type { Cache } from "../kube/cache.ts";
import { keyOf, type NamespacedRef, type Ref } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";

/** Counts how many objects of a cache refer to each name in their own namespace. */
export class ReferenceCount<T extends KubeObject> {
  readonly #counts = new Map<string, number>();

  /** `onFlip` hears of each name that gains its first reference or loses its last. */
  constructor(cache: Cache<T>, namesIn: (object: T) => Iterable<string>, onFlip: (ref: NamespacedRef) => void) {
    const count = (object: T, step: 1 | -1): void => {
      for (const name of namesIn(object)) {
        const ref = { namespace: object.metadata.namespace ?? "", name };
        const before = this.#counts.get(keyOf(ref)) ?? 0;
        if (before + step > 0) this.#counts.set(keyOf(ref), before + step);
        else this.#counts.delete(keyOf(ref));
        if (before === 0 || before + step === 0) onFlip(ref);
      }
    };
    for (const object of cache.list()) count(object, 1);
    cache.onChange(({ object, previous, removed }) => {
      if (!removed) count(object, 1);
      if (previous) count(previous, -1);
    });
  }

  has(ref: Ref): boolean {
    return this.#counts.has(keyOf(ref));
  }
}
