import type { Cache } from "./cache.ts";
import type { KubeObject } from "./types.ts";

/** Returns a function that lists the objects which are unused, and were already so, unchanged, at its previous call. */
export function sweeper<T extends KubeObject>(cache: Cache<T>, isUseless: (object: T) => boolean): () => T[] {
  let suspects = new WeakSet<T>();
  return () => {
    const useless = cache.list().filter(isUseless);
    const twice = useless.filter((object) => suspects.has(object));
    suspects = new WeakSet(useless);
    return twice;
  };
}
