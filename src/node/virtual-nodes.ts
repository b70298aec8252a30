import { labels, records, virtualNodeType } from "../api/names.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { selectorOf } from "../kube/objects.ts";
import { nodes } from "../kube/resources.ts";
import { sharingParts } from "../kube/sharing.ts";
import type { Node } from "../kube/types.ts";

/** The consumer's virtual Nodes, through one watch: the agent's own, its pools' and its siblings'. */
export function watchVirtualNodes(home: Cluster): Cache<Node> {
  const labelSelector = selectorOf({ [labels.nodeType]: virtualNodeType });
  return new Cache(home, nodes, { labelSelector, transform: sharingParts() }).start();
}

/** Whether `twinlet remove` has asked the agent to stop. A standby must stop too, or it would register the Node again. */
export function isBeingRemoved(node: Node | undefined): boolean {
  return !!node?.metadata.annotations?.[records.removing];
}
