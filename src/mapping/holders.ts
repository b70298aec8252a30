import { labels, records } from "../api/names.ts";
import type { Client } from "../kube/client.ts";
import { fitName, keyOf } from "../kube/objects.ts";
import { groupOf } from "../kube/resources.ts";
import type { KubeObject, Resource } from "../kube/types.ts";

// Several virtual nodes can share a twin namespace, and so a twin. The twin lists the nodes that need it,
// the one that wrote it last first. It is deleted when the last of them lets go.

/** A copy that Liqo's agent made lists nobody, and belongs to whoever finds it. */
export function holdersOf(twin: KubeObject, node: string): string[] {
  return twin.metadata.annotations?.[records.holders]?.split(",") ?? [node];
}

export function kindLabelValue({ apiVersion, kind }: Resource): string {
  return fitName(`${kind}.${groupOf(apiVersion)}`.replace(/\.$/, ""), 63);
}

/** Our labels also pass to what a controller makes for a twin, such as EndpointSlices, and to a copy that someone makes. */
export function isDerived(resource: Resource, { metadata }: KubeObject): boolean {
  if (![undefined, keyOf(metadata)].includes(metadata.annotations?.[records.writtenAs])) return true;
  const sourceKind = metadata.labels?.[labels.sourceKind];
  // A custom resource's copy names its kind and its source, whose name it has.
  if (sourceKind !== undefined)
    return sourceKind !== kindLabelValue(resource) || metadata.annotations?.[records.sourceName] !== metadata.name;
  return !metadata.annotations?.[records.sourceName] && !!metadata.ownerReferences?.some((owner) => owner.controller);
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

/** Gives up this node's hold on a twin, and deletes the twin if no other node has one. */
export async function removeNodeReference<T extends KubeObject>(
  client: Client,
  kind: Resource<T>,
  twin: T,
  node: string,
): Promise<void> {
  const holders = holdersOf(twin, node);
  if (!holders.includes(node) || isDerived(kind, twin)) return;
  const others = holders.filter((holder) => holder !== node);
  if (others.length > 0) await setHolders(client, kind, twin, others);
  else if (!twin.metadata.deletionTimestamp) await client.delete(kind, twin, { unchanged: true });
}
