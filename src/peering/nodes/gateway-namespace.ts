import { agentRecordOf } from "../../api/agent-record.ts";
import { annotations, labels } from "../../api/names.ts";
import { gatewayNamespaceOf } from "../../api/tunnel.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { binding, ensure, madeByUs, uncached } from "../../kube/ensure.ts";
import { hasLabels } from "../../kube/objects.ts";
import { namespaces, roleBindings } from "../../kube/resources.ts";
import type { StringMap } from "../../kube/types.ts";
import { nodeLabelValue } from "../../translate/metadata.ts";
import type { PeeringContext } from "../context.ts";
import { nodeOf } from "../peers.ts";
import { accountOf } from "./permissions.ts";

// An agent with a tunnel creates pods. They get a namespace of their own, since the tenant namespace holds credentials
// that a pod there could mount.

const role = "twinlet-node-gateway";

function ownLabels({ metadata }: VirtualNode): StringMap {
  return { ...madeByUs, [labels.gateway]: nodeLabelValue(metadata.name) };
}

/** Keeps the namespace for as long as the node asks for a tunnel, or its agent still has one. */
export async function ensureGatewayNamespace(context: PeeringContext, virtualNode: VirtualNode): Promise<void> {
  const { client, caches, settings, log } = context;
  const node = nodeOf(caches, virtualNode);
  const network = virtualNode.metadata.annotations?.[annotations.network] ?? settings.agentNetwork;
  if (network !== "tunnel" && !(node && agentRecordOf(node).tunnel))
    return deleteGatewayNamespace(context, virtualNode);

  const name = gatewayNamespaceOf(virtualNode.metadata.name);
  const current = await client.get(namespaces, { name });
  if (current && !hasLabels(current, ownLabels(virtualNode)))
    return log.warn(`the agent gets no rights in the namespace ${name}, which is not ours`);
  const own = { ...ownLabels(virtualNode), "pod-security.kubernetes.io/enforce": "restricted" };
  await ensure(uncached(client, namespaces), { metadata: { name, labels: own } }, { current });
  await ensure(
    uncached(client, roleBindings),
    binding({ namespace: name, name: role }, role, [accountOf(virtualNode)]),
  );
}

export async function deleteGatewayNamespace({ caches }: PeeringContext, virtualNode: VirtualNode): Promise<void> {
  const found = caches.namespaces.get({ name: gatewayNamespaceOf(virtualNode.metadata.name) });
  if (found && hasLabels(found, ownLabels(virtualNode)) && !found.metadata.deletionTimestamp)
    await caches.namespaces.delete(found);
}
