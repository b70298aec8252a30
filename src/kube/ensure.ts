import { records } from "../api/names.ts";
import { peeringLabels } from "../api/peering-names.ts";
import type { Cache } from "./cache.ts";
import type { Client } from "./client.ts";
import { digest, isContained } from "./objects.ts";
import type { Binding, KubeObject, Metadata, Resource } from "./types.ts";

type OwnerReferences = NonNullable<Metadata["ownerReferences"]>;
type Target<T extends KubeObject> = Pick<Cache<T>, "client" | "resource" | "assume">;

export const madeByUs = { [peeringLabels.managedBy]: "twinlet" };
export const rbacGroup = "rbac.authorization.k8s.io";

export function ownedBy({ apiVersion, kind }: Resource, { metadata: { name, uid = "" } }: KubeObject): OwnerReferences {
  return [{ apiVersion, kind, name, uid, controller: true }];
}

export function isOwnedBy({ metadata }: KubeObject, owner: KubeObject): boolean {
  return !!metadata.ownerReferences?.some(({ uid }) => uid === owner.metadata.uid);
}

/** Applies an object unless it is as wanted. Fails with 409 if the server has another version than `current`. */
export async function keep<T extends KubeObject>(target: Target<T>, wanted: T, current: T | undefined): Promise<T> {
  // Comparing values would not show a field that is no longer wanted.
  const annotations = { ...wanted.metadata.annotations, [records.rendered]: digest(wanted) };
  const stamped = { ...wanted, metadata: { ...wanted.metadata, annotations } };
  if (current && isContained(stamped, current)) return current;
  return target.assume(
    await target.client.apply(target.resource, stamped, "twinlet", current?.metadata.resourceVersion),
  );
}

/** The same for a kind that is not watched. */
export async function keepUnwatched<T extends KubeObject>(
  client: Client,
  resource: Resource<T>,
  wanted: T,
): Promise<T> {
  return keep({ client, resource, assume: (object) => object }, wanted, await client.get(resource, wanted.metadata));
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
