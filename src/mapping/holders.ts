import { records } from "../api/names.ts";
import type { Client } from "../kube/client.ts";
import type { KubeObject, Resource } from "../kube/types.ts";
import { classify, type Owner } from "./ownership.ts";

// Several virtual nodes can share a twin namespace, and so a copy. The copy lists the nodes that need it,
// starting with the one that wrote it last. It is deleted when no node needs it.

/** A copy that Liqo's agent made lists no node, and belongs to whichever finds it. */
export function holdersOf(twin: KubeObject, node: string): string[] {
  return twin.metadata.annotations?.[records.holders]?.split(",") ?? [node];
}

export function setHolders<T extends KubeObject>(
  client: Client,
  kind: Resource<T>,
  twin: T,
  holders: string[],
): Promise<T> {
  const { resourceVersion } = twin.metadata;
  const annotations = { [records.holders]: holders.join(",") };
  return client.patch(kind, twin.metadata, "merge", { metadata: { resourceVersion, annotations } });
}

/** Removes this node from the copy's list, and deletes the copy if no other node is on it. */
export async function removeNodeReference(client: Client, copy: KubeObject, owner: Owner, node: string): Promise<void> {
  const holders = holdersOf(copy, node);
  if (!holders.includes(node) || classify(copy, owner) !== "ours") return;
  const others = holders.filter((holder) => holder !== node);
  if (others.length > 0) await setHolders(client, owner.resource, copy, others);
  else if (!copy.metadata.deletionTimestamp) await client.delete(owner.resource, copy, { unchanged: true });
}
