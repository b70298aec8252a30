import { timestamp } from "../util/time.ts";
import type { Cache } from "./cache.ts";
import { ignoreStatus } from "./errors.ts";
import { digest } from "./objects.ts";
import type { KubeObject } from "./types.ts";

// Each write is made only if it changes something, and returns the object as it then is.

export async function setFinalizer<T extends KubeObject>(
  cache: Cache<T>,
  object: T,
  finalizer: string,
  wanted: boolean,
): Promise<T> {
  const { finalizers = [], resourceVersion, deletionTimestamp } = object.metadata;
  if (finalizers.includes(finalizer) === wanted || (wanted && deletionTimestamp)) return object;
  const next = wanted ? [...finalizers, finalizer] : finalizers.filter((each) => each !== finalizer);
  const patch = { metadata: { resourceVersion, finalizers: next } };
  const written = await ignoreStatus(cache.client.patch(cache.resource, object.metadata, "merge", patch), 404);
  return written ? cache.assume(written) : object;
}

/** Fails with 409 if the object has changed since it was read. */
export async function setStatus<T extends KubeObject & { status?: unknown }>(
  cache: Cache<T>,
  object: T,
  status: T["status"],
): Promise<T> {
  if (digest(status ?? {}) === digest(object.status ?? {})) return object;
  const written = await ignoreStatus(
    cache.client.update(cache.resource, { ...object, status }, { subresource: "status" }),
    404,
  );
  return written ? cache.assume(written) : object;
}

export interface Condition {
  readonly type: string;
  readonly status: string;
  readonly lastTransitionTime?: string | undefined;
}

/** One entry for each type, in the order in which they first came. */
export function withCondition<C extends Condition>(conditions: readonly C[] = [], condition: C): C[] {
  const before = conditions.find(({ type }) => type === condition.type);
  const lastTransitionTime = before?.status === condition.status ? before.lastTransitionTime : timestamp(Date.now());
  const dated = { ...condition, lastTransitionTime };
  return before ? conditions.map((each) => (each === before ? dated : each)) : [...conditions, dated];
}
