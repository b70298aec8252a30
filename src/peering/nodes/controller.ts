import { agentRecordOf } from "../../api/agent-record.ts";
import { finalizers } from "../../api/peering-names.ts";
import { virtualNodes } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { allKeys, inThatNamespace, sameNamespace, startController, watch } from "../../kube/controller.ts";
import { ensure } from "../../kube/ensure.ts";
import { isRefusal } from "../../kube/errors.ts";
import { keyOf } from "../../kube/objects.ts";
import { setFinalizer } from "../../kube/status.ts";
import type { Caches, PeeringContext } from "../context.ts";
import { isDead, isManaged, linkIn, nodeOf, virtualNodesIn, virtualNodesNamedAs } from "../peers.ts";
import { nodesOnSlice, secretNameOf } from "../slices/requests.ts";
import { cordon, cordonReason } from "./cordon.ts";
import { deleteGatewayNamespace, ensureGatewayNamespace } from "./gateway-namespace.ts";
import { accountClash, accountTaken, ensurePermissions, deletePermissions } from "./permissions.ts";
import { agentDeployment } from "./render.ts";
import { shareOf } from "./share.ts";
import { report, stateOfAgent, stateOfNode, withIgnored } from "./status.ts";
import { removeNodeAndAgent } from "./teardown.ts";
import { templateOf, templateRef } from "./template.ts";

/** RBAC objects are not watched, so they are compared now and then. */
const resyncMs = 300_000;
const retryMs = 10_000;

/** Runs an agent for each VirtualNode, and drains and deletes its Node when the VirtualNode is deleted. */
export function runVirtualNodes(context: PeeringContext): void {
  const { caches } = context;
  startController(context, {
    name: virtualNodes.plural,
    // A drain holds its worker, and must not hold up another node.
    workers: 256,
    for: caches.virtualNodes,
    watches: [
      watch(caches.deployments, sameNamespace),
      watch(caches.templates, allKeys),
      watch(caches.syncRoles, allKeys),
      watch(caches.namespaces, inThatNamespace),
      watch(caches.virtualNodes, sameNamespace, ({ spec }) => spec),
      watch(caches.slices, sameNamespace, ({ status }) => [status?.conditions, status?.resources, status?.cordoned]),
      watch(
        caches.nodes,
        (node) => virtualNodesNamedAs(caches, node),
        (node) => [node.spec?.unschedulable, node.status, agentRecordOf(node).tunnel],
      ),
    ],
    reconcile: async (ref, log) => {
      const node = caches.virtualNodes.get(ref);
      if (!node) return;
      const { deletionTimestamp, finalizers: present = [] } = node.metadata;
      if (deletionTimestamp && present.includes(finalizers.virtualNode)) return finalize({ ...context, log }, node);
      if (deletionTimestamp || !isManaged(caches, node)) return;
      return runAgent({ ...context, log }, await setFinalizer(caches.virtualNodes, node, finalizers.virtualNode, true));
    },
  });
}

/** Whether the VirtualNode is terminating and its Node is gone, so that it no longer needs the twin namespaces. */
export function isDrainedForDeletion(caches: Caches, node: VirtualNode): boolean {
  return !!node.metadata.deletionTimestamp && !nodeOf(caches, node);
}

async function runAgent(context: PeeringContext, virtualNode: VirtualNode): Promise<number> {
  const { caches, settings } = context;
  const { metadata, spec = {} } = virtualNode;
  const node = nodeOf(caches, virtualNode);
  const draining = virtualNode.status?.conditions?.find(({ type, status }) => type === "Node" && status === "Draining");
  // Finish a drain that has begun. Stopping halfway would leave the Node cordoned, or marked so that no agent runs it.
  if (node && (spec.createNode === false || draining)) {
    const startedAt = Date.parse(draining?.lastTransitionTime ?? "") || Date.now();
    await drain(context, virtualNode, startedAt + settings.drainTimeoutMs);
    return Date.now() + 500;
  }

  const slice = caches.slices
    .list(metadata.namespace)
    .find((each) => secretNameOf(each) === spec.kubeconfigSecretRef?.name);
  const sharers = slice ? nodesOnSlice(caches, slice).filter((each) => each.spec?.createNode !== false) : [];
  const capacity =
    slice?.status?.resources &&
    shareOf(
      spec.resourceQuota?.hard,
      sharers.map((each) => each.spec?.resourceQuota?.hard),
      slice.status.resources,
    );
  const nodeState = spec.createNode === false ? ({ status: "None" } as const) : stateOfNode(node, !!capacity);
  // Write the capacity before creating the Deployment, because the agent reads it at its start.
  await report(context, virtualNode, { Node: nodeState }, { capacity });
  if (node) await cordon(context, node, slice && cordonReason(slice));

  const template = templateOf(context, virtualNode);
  const blocked = (message: string, reason = "Blocked"): Promise<VirtualNode> =>
    report(context, virtualNode, { VirtualKubelet: { status: "Creating", reason, message } });
  const clash = await accountClash(context, virtualNode);
  if (clash) {
    await blocked(clash, accountTaken);
    return Date.now() + retryMs;
  }
  if (!template)
    await blocked(`there is no usable VkOptionsTemplate ${keyOf(templateRef(virtualNode, settings.namespace))}`);
  else {
    try {
      await ensurePermissions(context, virtualNode);
      await ensureGatewayNamespace(context, virtualNode);
      const { deployment, ignored } = agentDeployment(virtualNode, template, settings);
      const state = stateOfAgent(await ensure(caches.deployments, deployment));
      await report(context, virtualNode, { VirtualKubelet: withIgnored(state, ignored) });
    } catch (error) {
      if (isRefusal(error)) await blocked(error.message);
      throw error;
    }
  }
  return Date.now() + resyncMs;
}

async function drain(context: PeeringContext, node: VirtualNode, deadline: number): Promise<string | undefined> {
  const hasNode = !!nodeOf(context.caches, node);
  const isDraining = node.status?.conditions?.some(({ status }) => status === "Draining");
  const draining = { status: "Draining", reason: "Draining" } as const;
  if (hasNode && !isDraining) await report(context, node, { Node: draining });
  const message = await removeNodeAndAgent(context, node, deadline);
  const deleting = { status: "Deleting", reason: "Deleting", message } as const;
  await report(
    context,
    node,
    hasNode ? { Node: { ...draining, message } } : { Node: deleting, VirtualKubelet: deleting },
  );
  return message;
}

async function finalize(context: PeeringContext, node: VirtualNode): Promise<number | undefined> {
  const { caches, settings } = context;
  const { namespace, deletionTimestamp = "" } = node.metadata;
  const deadline = Date.parse(deletionTimestamp) + settings.drainTimeoutMs;
  if (await drain(context, node, deadline)) return Date.now() + 300;

  // With no link, only this node's credential can remove the twin namespaces.
  const isLast = virtualNodesIn(caches, namespace).every((each) => isDrainedForDeletion(caches, each));
  const hasTwins = !linkIn(caches, namespace) && !!caches.maps.get({ namespace, name: node.spec?.clusterID ?? "" });
  // Removing them gets a second timeout, because the drain may have used up the first.
  const hasTime = Date.now() < deadline + settings.drainTimeoutMs;
  if (isLast && hasTwins && hasTime && !isDead(caches, node.spec?.clusterID)) return Date.now() + 500;
  await deletePermissions(context, node);
  await deleteGatewayNamespace(context, node);
  await setFinalizer(
    caches.virtualNodes,
    caches.virtualNodes.get(node.metadata) ?? node,
    finalizers.virtualNode,
    false,
  );
  return undefined;
}
