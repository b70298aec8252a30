import type { Cache } from "../kube/cache.ts";
import { keyOf, refOf, type NamespacedRef, type Ref } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";

/** Knows which objects of a cache refer to each name. A bare name is one in their own namespace. */
export class ReferenceCount<T extends KubeObject> {
  readonly #referrers = new Map<string, Set<string>>();

  /** `onFlip` hears of each name that gains its first reference or loses its last. */
  constructor(
    cache: Pick<Cache<T>, "list" | "onChange" | "onNamespaceDropped">,
    namesIn: (object: T) => Iterable<string | NamespacedRef>,
    onFlip: (ref: NamespacedRef) => void = () => {},
    until?: AbortSignal,
  ) {
    const keysIn = (object: T): string[] =>
      Array.from(namesIn(object), (name) =>
        keyOf(typeof name === "string" ? { namespace: object.metadata.namespace, name } : name),
      );
    const note = ({ metadata }: T, key: string, refers: boolean): void => {
      const referrers = this.#referrers.get(key) ?? new Set<string>();
      const wasReferred = referrers.size > 0;
      referrers[refers ? "add" : "delete"](keyOf(metadata));
      if (referrers.size > 0) this.#referrers.set(key, referrers);
      else this.#referrers.delete(key);
      if (wasReferred !== referrers.size > 0) onFlip(refOf(key));
    };
    for (const object of cache.list()) for (const key of keysIn(object)) note(object, key, true);
    cache.onChange(({ object, previous, removed }) => {
      const now = new Set(removed ? [] : keysIn(object));
      for (const key of now) note(object, key, true);
      for (const key of previous ? keysIn(previous) : []) if (!now.has(key)) note(object, key, false);
    }, until);
    cache.onNamespaceDropped((object) => keysIn(object).forEach((key) => note(object, key, false)), until);
  }

  has(ref: Ref): boolean {
    return this.#referrers.has(keyOf(ref));
  }

  referrers(ref: Ref): NamespacedRef[] {
    return Array.from(this.#referrers.get(keyOf(ref)) ?? [], refOf);
  }
}
