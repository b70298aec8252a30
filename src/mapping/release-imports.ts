import { labels } from "../api/names.ts";
import type { Client } from "../kube/client.ts";
import { ignoreStatus } from "../kube/errors.ts";
import type { KubeObject, Resource } from "../kube/types.ts";
import { removeNodeReference } from "./holders.ts";

interface Release {
  readonly nodeName: string;
  readonly only?: (copy: KubeObject) => boolean;
  /** Where to look if the whole cluster may not be searched. */
  readonly namespaces?: readonly string[];
}

/** Removes a node from the copies of one kind that it has imported, and deletes those that no other node needs. */
export async function releaseImports(
  home: Client,
  resource: Resource,
  { nodeName, only, namespaces = [] }: Release,
): Promise<void> {
  const listed = (namespace?: string): Promise<KubeObject[] | undefined> =>
    ignoreStatus(
      home.list(resource, { namespace, labelSelector: `${labels.imported} in (mapped,made)`, metadataOnly: true }),
      403,
      404,
    );
  const copies = (await listed()) ?? (await Promise.all(namespaces.map(listed))).flatMap((list) => list ?? []);
  for (const copy of copies)
    if (only?.(copy) ?? true) await ignoreStatus(removeNodeReference(home, copy, { resource }, nodeName), 403);
}
