import type { Cache } from "./cache.ts";
import type { KubeObject } from "./types.ts";

/** Returns a function that lists the objects which are useless now, and were so at the call before. */
export function sweeper<T extends KubeObject>(cache: Cache<T>, isUseless: (object: T) => boolean): () => T[] {
  let suspects = new WeakSet<T>();
  return () => {
    const useless = cache.list().filter(isUseless);
    const twice = useless.filter((object) => suspects.has(object));
    suspects = new WeakSet(useless);
    return twice;
  };
}
