import type { Cache } from "../kube/cache.ts";
import { keyOf, type NamespacedRef, type Ref } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";

/** Knows which objects of a cache refer to each name in their own namespace. */
export class ReferenceCount<T extends KubeObject> {
  readonly #referrers = new Map<string, Set<string>>();

  /** `onFlip` hears of each name that gains its first reference or loses its last. */
  constructor(
    cache: Pick<Cache<T>, "list" | "onChange">,
    namesIn: (object: T) => Iterable<string>,
    onFlip: (ref: NamespacedRef) => void,
    until?: AbortSignal,
  ) {
    const note = ({ metadata }: T, name: string, refers: boolean): void => {
      const ref = { namespace: metadata.namespace ?? "", name };
      const referrers = this.#referrers.get(keyOf(ref)) ?? new Set<string>();
      const wasReferred = referrers.size > 0;
      referrers[refers ? "add" : "delete"](metadata.name);
      if (referrers.size > 0) this.#referrers.set(keyOf(ref), referrers);
      else this.#referrers.delete(keyOf(ref));
      if (wasReferred !== referrers.size > 0) onFlip(ref);
    };
    for (const object of cache.list()) for (const name of namesIn(object)) note(object, name, true);
    cache.onChange(({ object, previous, removed }) => {
      const now = new Set(removed ? [] : namesIn(object));
      for (const name of now) note(object, name, true);
      for (const name of previous ? namesIn(previous) : []) if (!now.has(name)) note(object, name, false);
    }, until);
  }

  has(ref: Ref): boolean {
    return this.#referrers.has(keyOf(ref));
  }

  /** The names of the objects that refer to it. */
  referrers(ref: Ref): string[] {
    return [...(this.#referrers.get(keyOf(ref)) ?? [])];
  }
}
