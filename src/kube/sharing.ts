import type { KubeObject } from "./types.ts";

type Parts = Record<string, unknown>;

/**
 * A cache's `transform` that saves memory on similar objects, such as pods (see docs/performance.md). Each part that equals
 * the previous object's is replaced by a reference to that one. So no reader may ever modify a cached object.
 */
export function sharingParts<T extends Partial<KubeObject>>(): (object: T) => T {
  let last: T | undefined;
  return (object) => {
    // A terminating object leaves the cache too soon to be worth the work.
    if (object.metadata?.deletionTimestamp) return object;
    share(object, last);
    return (last = object);
  };
}

/** Whether the two are equal. Equal parts of `own` are replaced either way. */
function share(own: unknown, other: unknown): boolean {
  if (typeof own !== "object" || typeof other !== "object" || !own || !other || own === other) return own === other;
  if (Array.isArray(own) !== Array.isArray(other)) return false;
  const keys = Object.keys(own);
  let equal = keys.length === Object.keys(other).length;
  for (const key of keys) {
    const theirs = (other as Parts)[key];
    // Equal strings are replaced too, since the JSON parser makes a copy of each.
    if (Object.hasOwn(other, key) && share((own as Parts)[key], theirs)) (own as Parts)[key] = theirs;
    else equal = false;
  }
  return equal;
}
