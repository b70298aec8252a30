import { timestamp } from "../util/time.ts";
import type { Cache } from "./cache.ts";
import { ignoreStatus } from "./errors.ts";
import { digest } from "./objects.ts";
import type { KubeObject } from "./types.ts";

// Each writer returns the object as it then is, and puts it in the cache. An object that is gone is no error.

type WithStatus = KubeObject & { status?: unknown };

async function written<T extends KubeObject>(cache: Cache<T>, object: T, request: Promise<T>): Promise<T> {
  const reply = await ignoreStatus(request, 404);
  return reply ? cache.assume(reply) : object;
}

/** Adds or removes a finalizer, if that changes anything. Fails with 409 if the object has changed since it was read. */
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
  return written(cache, object, cache.client.patch(cache.resource, object.metadata, "merge", patch));
}

/** Writes the status, without comparing. Fails with 409 if the object has changed since it was read. */
export function putStatus<T extends WithStatus>(cache: Cache<T>, object: T, status: T["status"]): Promise<T> {
  return written(cache, object, cache.client.update(cache.resource, { ...object, status }, { subresource: "status" }));
}

/** Writes the status if it differs. Fails with 409 if the object has changed since it was read. */
export async function setStatus<T extends WithStatus>(cache: Cache<T>, object: T, status: T["status"]): Promise<T> {
  return hasStatus(object, status) ? object : putStatus(cache, object, status);
}

/** Writes the status if it differs, whatever else has changed in the object. Fails if another has taken its name. */
export async function patchStatus<T extends WithStatus>(
  cache: Cache<T>,
  object: T,
  status: unknown,
  hasSubresource: boolean,
): Promise<T> {
  if (hasStatus(object, status)) return object;
  const address = { ...object.metadata, subresource: hasSubresource ? "status" : undefined };
  const patch = [
    { op: "test", path: "/metadata/uid", value: object.metadata.uid },
    { op: "add", path: "/status", value: status ?? {} },
  ];
  return written(cache, object, cache.client.patch(cache.resource, address, "json", patch));
}

export function hasStatus(object: WithStatus, status: unknown): boolean {
  return digest(status ?? {}) === digest(object.status ?? {});
}

export interface Condition {
  readonly type: string;
  readonly status: string;
  readonly lastTransitionTime?: string | undefined;
}

export function conditionOf<C extends Pick<Condition, "type">>(
  conditions: readonly C[] | undefined,
  type: string,
): C | undefined {
  return conditions?.find((condition) => condition.type === type);
}

/** Since when the stored conditions have had this one's status. It is `undefined` if the status is new. */
export function unchangedSince(
  stored: readonly Condition[] | undefined,
  { type, status }: Condition,
): string | undefined {
  const before = conditionOf(stored, type);
  return before?.status === status ? before.lastTransitionTime : undefined;
}

/** Sets `lastTransitionTime`: to the stored one if the status is unchanged, or else to its own, or else to `now`. */
export function dated<C extends Condition>(stored: readonly Condition[] | undefined, condition: C, now: number): C {
  const lastTransitionTime = unchangedSince(stored, condition) ?? condition.lastTransitionTime ?? timestamp(now);
  return { ...condition, lastTransitionTime };
}

/** Dates a condition, and puts it in place of the stored one of its type, or at the end. */
export function withCondition<C extends Condition>(stored: readonly C[] = [], condition: C, now = Date.now()): C[] {
  const [before, next] = [conditionOf(stored, condition.type), dated(stored, condition, now)];
  return before ? stored.map((each) => (each === before ? next : each)) : [...stored, next];
}
