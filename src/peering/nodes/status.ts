import type { VirtualNode } from "../../api/virtual-node.ts";
import { setStatus, withCondition } from "../../kube/status.ts";
import type { Deployment, Node } from "../../kube/types.ts";
import type { PeeringContext } from "../context.ts";

type Status = NonNullable<VirtualNode["status"]>;
type Condition = NonNullable<Status["conditions"]>[number];
type State = Omit<Condition, "type">;

export function report(
  { caches }: PeeringContext,
  node: VirtualNode,
  states: Partial<Record<Condition["type"], State>>,
  rest: Status = {},
): Promise<VirtualNode> {
  const latest = caches.virtualNodes.get(node.metadata) ?? node;
  const conditions = Object.entries(states).reduce(
    (all, [type, state]) => withCondition(all, { ...state, type: type as Condition["type"] }),
    latest.status?.conditions ?? [],
  );
  return setStatus(caches.virtualNodes, latest, { ...latest.status, ...rest, conditions });
}

export function stateOfAgent({ metadata, status }: Deployment): State {
  if (status?.availableReplicas) return { status: "Running", reason: "AgentAvailable" };
  const trouble = status?.conditions?.find((each) => each.type === "ReplicaFailure" && each.status === "True")?.message;
  return {
    status: "Creating",
    reason: "AgentUnavailable",
    message: trouble ?? `Deployment ${metadata.name} has no available pod`,
  };
}

const mostIgnoredShown = 10;

/** Adds to the message which settings of the VkOptionsTemplate are not passed to the agent. */
export function withIgnored(state: State, ignored: readonly string[]): State {
  if (ignored.length === 0) return state;
  const more = ignored.length > mostIgnoredShown ? ` and ${ignored.length - mostIgnoredShown} more` : "";
  const note = `these settings of the VkOptionsTemplate are ignored: ${ignored.slice(0, mostIgnoredShown).join(", ")}${more}`;
  return { ...state, message: state.message ? `${state.message}; ${note}` : note };
}

export function stateOfNode(node: Node | undefined, isCutDown: boolean): State {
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
