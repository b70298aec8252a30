import { finalizers } from "../../api/peering-names.ts";
import { virtualNodes } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { onEdit, startController } from "../../kube/controller.ts";
import { ensure } from "../../kube/ensure.ts";
import { isRefusal } from "../../kube/errors.ts";
import { keyOf } from "../../kube/objects.ts";
import { setFinalizer } from "../../kube/status.ts";
import type { KubeObject } from "../../kube/types.ts";
import { isDead, isServed, linkIn, nodeOf, virtualNodesIn } from "../peers.ts";
import type { Plane, World } from "../plane.ts";
import { nodesOnSlice, secretNameOf } from "../slices/requests.ts";
import { cordon, whyClosed } from "./cordon.ts";
import { agentDeployment } from "./render.ts";
import { accountClash, accountTaken, grantRights, revokeRights } from "./rights.ts";
import { shareOf } from "./share.ts";
import { report, stateOfAgent, stateOfNode, withIgnored } from "./status.ts";
import { takeNodeAway } from "./teardown.ts";
import { templateOf, templateRef } from "./template.ts";

/** Rights are not watched, so they are compared now and then. */
const lookAgainMs = 300_000;
const askAgainMs = 10_000;

/** Runs an agent for each VirtualNode, and takes its Node away when it goes. */
export function runVirtualNodes(plane: Plane): void {
  const { world } = plane;
  const loop = startController(plane, {
    name: virtualNodes.plural,
    // A drain holds its worker, and must not hold up another node.
    workers: 256,
    for: world.virtualNodes,
    reconcile: async (ref) => {
      const node = world.virtualNodes.get(ref);
      if (node?.metadata.deletionTimestamp)
        return node.metadata.finalizers?.includes(finalizers.virtualNode) ? remove(plane, node) : undefined;
      return node && isServed(world, node)
        ? run(plane, await setFinalizer(world.virtualNodes, node, finalizers.virtualNode, true))
        : undefined;
    },
  });
  const enqueueIn = (namespace: string | undefined): void =>
    world.virtualNodes.list(namespace).forEach(({ metadata }) => loop.enqueue(metadata));
  const enqueueBeside = ({ metadata }: KubeObject): void => enqueueIn(metadata.namespace);
  world.deployments.onChange(({ object }) => enqueueBeside(object));
  for (const cache of [world.templates, world.syncRoles]) cache.onChange(() => loop.enqueueAll());
  world.namespaces.onChange(({ object }) => enqueueIn(object.metadata.name));
  onEdit(world.virtualNodes, ({ spec }) => spec, enqueueBeside);
  onEdit(world.slices, ({ status }) => [status?.conditions, status?.resources, status?.cordoned], enqueueBeside);
  onEdit(
    world.nodes,
    ({ spec, status }) => [spec?.unschedulable, status],
    ({ metadata: { name } }) => {
      for (const { metadata } of world.virtualNodes.list()) if (metadata.name === name) loop.enqueue(metadata);
    },
  );
}

/** Whether the VirtualNode is going, and has no further use for its provider's twins. */
export function isSpent(world: World, node: VirtualNode): boolean {
  return !!node.metadata.deletionTimestamp && !nodeOf(world, node);
}

async function run(plane: Plane, virtualNode: VirtualNode): Promise<number> {
  const { world, settings } = plane;
  const { metadata, spec = {} } = virtualNode;
  const node = nodeOf(world, virtualNode);
  const draining = virtualNode.status?.conditions?.find(({ type, status }) => type === "Node" && status === "Draining");
  // A drain that stopped halfway would leave the Node cordoned, or marked so that no agent runs it.
  if (node && (spec.createNode === false || draining)) {
    await drain(
      plane,
      virtualNode,
      (Date.parse(draining?.lastTransitionTime ?? "") || Date.now()) + settings.drainTimeoutMs,
    );
    return Date.now() + 500;
  }

  const slice = world.slices
    .list(metadata.namespace)
    .find((each) => secretNameOf(each) === spec.kubeconfigSecretRef?.name);
  const sharers = slice ? nodesOnSlice(world, slice).filter((each) => each.spec?.createNode !== false) : [];
  const capacity =
    slice?.status?.resources &&
    shareOf(
      spec.resourceQuota?.hard,
      sharers.map((each) => each.spec?.resourceQuota?.hard),
      slice.status.resources,
    );
  const nodeState = spec.createNode === false ? ({ status: "None" } as const) : stateOfNode(node, !!capacity);
  // The agent must find its share when it starts.
  await report(plane, virtualNode, { Node: nodeState }, { capacity });
  if (node) await cordon(plane, node, slice && whyClosed(slice));

  const template = templateOf(plane, virtualNode);
  const blocked = (message: string, reason = "Blocked"): Promise<VirtualNode> =>
    report(plane, virtualNode, { VirtualKubelet: { status: "Creating", reason, message } });
  const clash = await accountClash(plane, virtualNode);
  if (clash) {
    await blocked(clash, accountTaken);
    return Date.now() + askAgainMs;
  }
  if (!template)
    await blocked(`there is no usable VkOptionsTemplate ${keyOf(templateRef(virtualNode, settings.namespace))}`);
  else {
    try {
      await grantRights(plane, virtualNode);
      const { deployment, ignored } = agentDeployment(virtualNode, template, settings);
      const state = stateOfAgent(await ensure(world.deployments, deployment));
      await report(plane, virtualNode, { VirtualKubelet: withIgnored(state, ignored) });
    } catch (error) {
      if (isRefusal(error)) await blocked(error.message);
      throw error;
    }
  }
  return Date.now() + lookAgainMs;
}

async function drain(plane: Plane, node: VirtualNode, deadline: number): Promise<string | undefined> {
  const hasNode = !!nodeOf(plane.world, node);
  const isDraining = node.status?.conditions?.some(({ status }) => status === "Draining");
  if (hasNode && !isDraining) await report(plane, node, { Node: { status: "Draining", reason: "Draining" } });
  const message = await takeNodeAway(plane, node, deadline);
  const going = { status: "Deleting", reason: "Deleting", message } as const;
  await report(
    plane,
    node,
    hasNode ? { Node: { status: "Draining", reason: "Draining", message } } : { Node: going, VirtualKubelet: going },
  );
  return message;
}

async function remove(plane: Plane, node: VirtualNode): Promise<number | undefined> {
  const { world, settings } = plane;
  const { namespace, deletionTimestamp = "" } = node.metadata;
  const deadline = Date.parse(deletionTimestamp) + settings.drainTimeoutMs;
  if (await drain(plane, node, deadline)) return Date.now() + 300;

  // With no link, only this node's credential can remove the twin namespaces.
  const isLast = virtualNodesIn(world, namespace).every((each) => isSpent(world, each));
  const hasTwins = !linkIn(world, namespace) && !!world.maps.get({ namespace, name: node.spec?.clusterID ?? "" });
  // They get a time of their own, since a drain may have used up the first.
  const hasTime = Date.now() < deadline + settings.drainTimeoutMs;
  if (isLast && hasTwins && hasTime && !isDead(world, node.spec?.clusterID)) return Date.now() + 500;
  await revokeRights(plane, node);
  await setFinalizer(world.virtualNodes, world.virtualNodes.get(node.metadata) ?? node, finalizers.virtualNode, false);
  return undefined;
}
