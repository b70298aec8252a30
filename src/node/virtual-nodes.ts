import { agentRecordOf } from "../api/agent-record.ts";
import { labels, records, virtualNodeType } from "../api/names.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import type { Client } from "../kube/client.ts";
import { selectorOf } from "../kube/objects.ts";
import { nodes, pods } from "../kube/resources.ts";
import { sharingParts } from "../kube/sharing.ts";
import type { Node, Pod } from "../kube/types.ts";
import { nodeLabelValue } from "../translate/metadata.ts";

/** The consumer's virtual Nodes, through one watch: the agent's own, its pools' and its siblings'. */
export function watchVirtualNodes(home: Cluster): Cache<Node> {
  const labelSelector = selectorOf({ [labels.nodeType]: virtualNodeType });
  return new Cache(home, nodes, { labelSelector, transform: sharingParts() }).start();
}

/** Whether `twinlet remove` has asked the agent to stop. A standby must stop too, or it would register the Node again. */
export function isBeingRemoved(node: Node | undefined): boolean {
  return !!node?.metadata.annotations?.[records.removing];
}

/** The Nodes of this one's pools. */
export async function poolNodesOf(home: Client, node: Node): Promise<Node[]> {
  const labelSelector = selectorOf({ [labels.keptBy]: nodeLabelValue(node.metadata.name) });
  return agentRecordOf(node).poolNodes ? home.list(nodes, { labelSelector }) : [];
}

/** The pods that are bound to this Node or to one of its pools. */
export async function podsOfAgent(home: Client, node: Node): Promise<Pod[]> {
  const lists = [node, ...(await poolNodesOf(home, node))].map(({ metadata }) =>
    home.list(pods, { fieldSelector: `spec.nodeName=${metadata.name}` }),
  );
  return (await Promise.all(lists)).flat();
}
