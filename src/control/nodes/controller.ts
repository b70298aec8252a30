import type { AgentTemplate } from "../../api/options-template.ts";
import { agentDeploymentName, finalizers, names, peeringAnnotations } from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import { virtualNodes } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { isRefusal } from "../../kube/errors.ts";
import { keyOf, type Ref } from "../../kube/objects.ts";
import { nodes } from "../../kube/resources.ts";
import type { Deployment, KubeObject, Node } from "../../kube/types.ts";
import { onEdit, runLoop } from "../control.ts";
import { keep } from "../owned.ts";
import { isDead, isServed, linkIn, nodeOf, virtualNodesIn } from "../peers.ts";
import type { Plane, World } from "../plane.ts";
import { nodesOnSlice, secretNameOf } from "../slices/requests.ts";
import { verdictOf } from "../slices/verdict.ts";
import { setFinalizer, setStatus, withCondition } from "../writes.ts";
import { agentDeployment } from "./render.ts";
import { grantRights, revokeRights } from "./rights.ts";
import { shareOf } from "./share.ts";
import { takeNodeAway } from "./teardown.ts";

type Status = NonNullable<VirtualNode["status"]>;
type Condition = NonNullable<Status["conditions"]>[number];
type State = Omit<Condition, "type">;

/** Rights are not watched, so they are compared now and then. */
const lookAgainMs = 300_000;

/** Runs an agent for each VirtualNode, and takes its Node away when it goes. */
export function runVirtualNodes(plane: Plane): void {
  const { world } = plane;
  const loop = runLoop(plane, {
    name: virtualNodes.plural,
    // A drain holds its worker, and must not hold up another node.
    workers: 256,
    over: world.virtualNodes,
    reconcile: async (ref) => {
      const node = world.virtualNodes.get(ref);
      if (node?.metadata.deletionTimestamp)
        return node.metadata.finalizers?.includes(finalizers.virtualNode) ? remove(plane, node) : undefined;
      return node && isServed(world, node)
        ? run(plane, await setFinalizer(world.virtualNodes, node, finalizers.virtualNode, true))
        : undefined;
    },
  });
  const recheckIn = (namespace: string | undefined): void =>
    world.virtualNodes.list(namespace).forEach(({ metadata }) => loop.recheck(metadata));
  const recheckBeside = ({ metadata }: KubeObject): void => recheckIn(metadata.namespace);
  world.deployments.onChange(({ object }) => recheckBeside(object));
  world.templates.onChange(() => loop.recheckAll());
  world.namespaces.onChange(({ object }) => recheckIn(object.metadata.name));
  onEdit(world.virtualNodes, ({ spec }) => spec, recheckBeside);
  onEdit(world.slices, ({ status }) => [status?.conditions, status?.resources, status?.cordoned], recheckBeside);
  onEdit(
    world.nodes,
    ({ spec, status }) => [spec?.unschedulable, status],
    ({ metadata: { name } }) => {
      for (const { metadata } of world.virtualNodes.list()) if (metadata.name === name) loop.recheck(metadata);
    },
  );
}

/** Whether the VirtualNode is going, and has no further use for its provider's twins. */
export function isSpent(world: World, node: VirtualNode): boolean {
  return !!node.metadata.deletionTimestamp && !nodeOf(world, node);
}

export function templateRef({ spec }: VirtualNode, namespace: string): Ref {
  const named = spec?.vkOptionsTemplateRef;
  return { namespace: named?.namespace || namespace, name: named?.name || names.defaultOptions };
}

/** Undefined if the VirtualNode names one that does not exist or may not be used. */
export function templateOf({ world, settings }: Plane, node: VirtualNode): Partial<AgentTemplate> | undefined {
  const ref = templateRef(node, settings.namespace);
  if (ref.namespace !== settings.namespace && !settings.allowsAgentImage) return undefined;
  const found = world.templates.get(ref);
  return found || ref.name === names.defaultOptions ? (found?.spec ?? {}) : undefined;
}

function report(
  { world }: Plane,
  node: VirtualNode,
  states: Partial<Record<Condition["type"], State>>,
  rest: Status = {},
): Promise<VirtualNode> {
  const latest = world.virtualNodes.get(node.metadata) ?? node;
  const conditions = Object.entries(states).reduce(
    (all, [type, state]) => withCondition(all, { ...state, type: type as Condition["type"] }),
    latest.status?.conditions ?? [],
  );
  return setStatus(world.virtualNodes, latest, { ...latest.status, ...rest, conditions });
}

async function run(plane: Plane, virtualNode: VirtualNode): Promise<number> {
  const { client, world, settings } = plane;
  const { metadata, spec = {} } = virtualNode;
  const node = nodeOf(world, virtualNode);
  if (spec.createNode === false && node) {
    const draining = virtualNode.status?.conditions?.find(
      ({ type, status }) => type === "Node" && status === "Draining",
    );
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
  const blocked = (message: string): Promise<VirtualNode> =>
    report(plane, virtualNode, { VirtualKubelet: { status: "Creating", reason: "Blocked", message } });
  if (!template)
    await blocked(`there is no usable VkOptionsTemplate ${keyOf(templateRef(virtualNode, settings.namespace))}`);
  else {
    try {
      await grantRights(client, virtualNode);
      const current = world.deployments.get({
        namespace: metadata.namespace,
        name: agentDeploymentName(metadata.name),
      });
      const deployment = await keep(world.deployments, agentDeployment(virtualNode, template, settings), current);
      await report(plane, virtualNode, { VirtualKubelet: stateOfAgent(deployment) });
    } catch (error) {
      if (isRefusal(error)) await blocked(error.message);
      throw error;
    }
  }
  return Date.now() + lookAgainMs;
}

function stateOfAgent({ metadata, status }: Deployment): State {
  if (status?.availableReplicas) return { status: "Running", reason: "AgentAvailable" };
  const trouble = status?.conditions?.find((each) => each.type === "ReplicaFailure" && each.status === "True")?.message;
  return {
    status: "Creating",
    reason: "AgentUnavailable",
    message: trouble ?? `Deployment ${metadata.name} has no available pod`,
  };
}

function stateOfNode(node: Node | undefined, isCutDown: boolean): State {
  const [ready] = node?.status?.conditions ?? [];
  if (ready?.status !== "True")
    return {
      status: "Creating",
      reason: "NodeNotReady",
      message: ready?.message ?? "the agent has not registered the Node",
    };
  const message = isCutDown
    ? "its slice grants less than its nodes ask for, so the Node has status.capacity"
    : undefined;
  return { status: "Running", reason: "NodeReady", message };
}

function whyClosed(slice: ResourceSlice): string | undefined {
  const denial = [verdictOf(slice, "Resources"), verdictOf(slice, "Authentication")].find(
    (each) => each?.status === "Denied",
  );
  if (denial) return denial.message ?? "the provider has denied the slice";
  return slice.status?.cordoned ? "the provider has cordoned the slice" : undefined;
}

/** A cordon that someone else has set is theirs to lift. */
async function cordon({ client }: Plane, { metadata, spec }: Node, reason: string | undefined): Promise<void> {
  const ours = metadata.annotations?.[peeringAnnotations.cordoned];
  if (reason ? spec?.unschedulable && (!ours || ours === reason) : !ours) return;
  const annotations = { [peeringAnnotations.cordoned]: reason ?? null };
  await client.patch(nodes, metadata, "merge", {
    metadata: { uid: metadata.uid, annotations },
    spec: { unschedulable: reason ? true : null },
  });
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
  const { client, world, settings } = plane;
  const { namespace, deletionTimestamp = "" } = node.metadata;
  const deadline = Date.parse(deletionTimestamp) + settings.drainTimeoutMs;
  if (await drain(plane, node, deadline)) return Date.now() + 300;

  // With no link, only this node's credential can remove the twin namespaces.
  const isLast = virtualNodesIn(world, namespace).every((each) => isSpent(world, each));
  const hasTwins = !linkIn(world, namespace) && !!world.maps.get({ namespace, name: node.spec?.clusterID ?? "" });
  if (isLast && hasTwins && Date.now() < deadline && !isDead(world, node.spec?.clusterID)) return Date.now() + 500;
  await revokeRights(client, node);
  await setFinalizer(world.virtualNodes, world.virtualNodes.get(node.metadata) ?? node, finalizers.virtualNode, false);
  return undefined;
}
