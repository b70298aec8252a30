import { records } from "../api/names.ts";
import type { Cache } from "../kube/cache.ts";
import { digest, isContained } from "../kube/objects.ts";
import type { KubeObject, Metadata, Resource } from "../kube/types.ts";

type OwnerReferences = NonNullable<Metadata["ownerReferences"]>;

export function ownedBy({ apiVersion, kind }: Resource, { metadata: { name, uid = "" } }: KubeObject): OwnerReferences {
  return [{ apiVersion, kind, name, uid, controller: true }];
}

export function isOwnedBy({ metadata }: KubeObject, owner: KubeObject): boolean {
  return !!metadata.ownerReferences?.some(({ uid }) => uid === owner.metadata.uid);
}

/** Applies an object unless it is as wanted. Fails with 409 if the server has another version than `current`. */
export async function keep<T extends KubeObject>(
  cache: Cache<T>,
  wanted: T,
  current: T | undefined,
  manager = "twinlet",
): Promise<T> {
  // Comparing values would not show a field that is no longer wanted.
  const annotations = { ...wanted.metadata.annotations, [records.rendered]: digest(wanted) };
  const stamped = { ...wanted, metadata: { ...wanted.metadata, annotations } };
  if (current && isContained(stamped, current)) return current;
  return cache.offer(await cache.client.apply(cache.resource, stamped, manager, current?.metadata.resourceVersion));
}
