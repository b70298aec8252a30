import { records } from "../api/names.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { nodes } from "../kube/resources.ts";
import type { Node } from "../kube/types.ts";

export function isBeingRemoved(node: Node | undefined): boolean {
  return !!node?.metadata.annotations?.[records.removing];
}

/** Tells when `twinlet remove` asks the agent to stop. A standby must hear it too, or it would register the Node again. */
export function onRemoval(home: Cluster, name: string, listener: () => void): void {
  const cache = new Cache(home, nodes, { fieldSelector: `metadata.name=${name}`, metadataOnly: true });
  cache.onChange(({ object }) => {
    if (!isBeingRemoved(object)) return;
    cache.stop();
    listener();
  });
  cache.start();
}
