import type { Cache } from "./cache.ts";
import type { Client, Scope } from "./client.ts";
import { ignoreStatus } from "./errors.ts";
import { digest, isContained, type Ref } from "./objects.ts";
import type { Binding, KubeObject, Metadata, Resource } from "./types.ts";

type OwnerReferences = NonNullable<Metadata["ownerReferences"]>;

interface Target<T extends KubeObject> extends Pick<Cache<T>, "client" | "resource" | "assume"> {
  get(ref: Ref): Promise<T | undefined> | T | undefined;
}

export const fieldManager = "twinlet";
export const hashAnnotation = "twinlet.dev/rendered";
export const madeByUs = { "app.kubernetes.io/managed-by": "twinlet" };
export const rbacGroup = "rbac.authorization.k8s.io";

export function ownedBy({ apiVersion, kind }: Resource, { metadata: { name, uid = "" } }: KubeObject): OwnerReferences {
  return [{ apiVersion, kind, name, uid, controller: true }];
}

export function isOwnedBy({ metadata }: KubeObject, owner: KubeObject): boolean {
  return !!metadata.ownerReferences?.some(({ uid }) => uid === owner.metadata.uid);
}

/**
 * Applies an object unless the stored one already has all its fields and its hash. The stored one is read from the
 * target, unless the caller passes the one that it has inspected. Fails with 409 if the server has another version.
 */
export async function ensure<T extends KubeObject>(
  target: Target<T>,
  wanted: T,
  inspected?: { current: T | undefined },
): Promise<T> {
  const current = inspected ? inspected.current : await target.get(wanted.metadata);
  // Comparing values alone would not show a field that is no longer wanted.
  const annotations = { ...wanted.metadata.annotations, [hashAnnotation]: digest(wanted) };
  const stamped = { ...wanted, metadata: { ...wanted.metadata, annotations } };
  if (current && isContained(stamped, current)) return current;
  return target.assume(
    await target.client.apply(target.resource, stamped, fieldManager, current?.metadata.resourceVersion),
  );
}

/** Ensures the object if it is wanted, and otherwise deletes the cached one of its name. */
export async function ensureOrDelete<T extends KubeObject>(
  cache: Cache<T>,
  object: T,
  isWanted: boolean,
): Promise<void> {
  const current = cache.get(object.metadata);
  if (isWanted) await ensure(cache, object, { current });
  else if (current) await cache.delete(current);
}

/** Deletes all that a scope holds of these kinds, in order. A kind that may not be listed is skipped. */
export async function deleteAll(client: Client, kinds: readonly Resource[], scope: Scope): Promise<void> {
  for (const kind of kinds) {
    for (const object of (await ignoreStatus(client.list(kind, { ...scope, metadataOnly: true }), 403, 404)) ?? [])
      await client.delete(kind, object);
  }
}

/** Creates an object, and puts the reply in the cache. */
export async function create<T extends KubeObject>(cache: Cache<T>, object: T): Promise<T> {
  return cache.assume(await cache.client.create(cache.resource, object));
}

/** Sends a JSON merge patch, and puts the reply in the cache. */
export async function mergePatch<T extends KubeObject>(cache: Cache<T>, ref: Ref, patch: object): Promise<T> {
  return cache.assume(await cache.client.patch(cache.resource, ref, "merge", patch));
}

/** Stands in for the cache of a kind that is not watched, and reads from the server. */
export function uncached<T extends KubeObject>(client: Client, resource: Resource<T>): Target<T> {
  return { client, resource, get: (ref) => client.get(resource, ref), assume: (object) => object };
}

export function binding(
  metadata: Metadata,
  role: string,
  subjects: Binding["subjects"],
  kind = "ClusterRole",
): Binding {
  return {
    metadata: { ...metadata, labels: { ...metadata.labels, ...madeByUs } },
    roleRef: { apiGroup: rbacGroup, kind, name: role },
    subjects,
  };
}
