import type { Cache } from "../kube/cache.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { digest } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";

/** Replaces the status of this very object, if it differs, and nothing else of it. */
export async function writeStatus<T extends KubeObject & { status?: unknown }>(
  cache: Cache<T>,
  object: T,
  status: unknown,
  hasSubresource: boolean,
): Promise<void> {
  if (digest(status ?? {}) === digest(object.status ?? {})) return;
  const address = { ...object.metadata, subresource: hasSubresource ? "status" : undefined };
  const patch = [
    { op: "test", path: "/metadata/uid", value: object.metadata.uid },
    { op: "add", path: "/status", value: status ?? {} },
  ];
  const written = await ignoreStatus(cache.client.patch(cache.resource, address, "json", patch), 404);
  if (written) cache.assume(written);
}
