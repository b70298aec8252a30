import type { ForeignCluster } from "../../api/foreign-cluster.ts";
import { alertsIn, isSliceAccepted, offloadingFailures, sliceDenial, virtualNodeProblem } from "../../api/health.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import type { Replicator } from "../../api/replicator.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import type { KubeObject, Lease, Node } from "../../kube/types.ts";
import { conditionView } from "./conditions.ts";
import type { Fault } from "./views.ts";

// What is wrong with one object, if anything.

const unserved = "no controller has served it yet";

function waiting({ metadata }: KubeObject, message: string, since = metadata.creationTimestamp): Fault {
  const { deletionTimestamp } = metadata;
  const reason = deletionTimestamp ? "Terminating" : "Waiting";
  return { tone: "warn", reason, message, since: deletionTimestamp ?? since, transient: true };
}

function terminating(object: KubeObject): Fault | undefined {
  const { deletionTimestamp, finalizers = [] } = object.metadata;
  return deletionTimestamp ? waiting(object, `held by the finalizer ${finalizers.join(", ")}`) : undefined;
}

function latest(conditions: readonly { lastTransitionTime?: string | undefined }[] = []): string | undefined {
  return conditions
    .flatMap(({ lastTransitionTime }) => lastTransitionTime ?? [])
    .sort()
    .at(-1);
}

export function nodeFault(node: Node): Fault | undefined {
  const conditions = node.status?.conditions?.map(conditionView) ?? [];
  const ready = conditions.find(({ type }) => type === "Ready");
  if (!ready) return waiting(node, "it has not reported yet");
  if (ready.tone === "bad") return { tone: "bad", reason: "NotReady", message: ready.message, since: ready.since };
  const other = conditions.find(({ tone }) => tone === "warn");
  return other && { tone: "warn", reason: other.type, message: other.message, since: other.since };
}

/** Without a controller a VirtualNode has no status, and is healthy if its Node exists. */
export function virtualNodeFault(virtualNode: VirtualNode, node: Node | undefined): Fault | undefined {
  const conditions = virtualNode.status?.conditions;
  const isAwaited = !node && !conditions?.length && virtualNode.spec?.createNode !== false;
  const message = isAwaited ? "no agent has registered its Node" : virtualNodeProblem(virtualNode);
  return message ? waiting(virtualNode, message, latest(conditions)) : terminating(virtualNode);
}

/** The offloading module is left out, since it only sums up the nodes. */
export function peeringFault({ status }: ForeignCluster): Fault | undefined {
  const { authentication, networking } = status?.modules ?? {};
  const modules = [authentication, networking].flatMap((each) => (each?.enabled && each.conditions) || []);
  const open = [...(status?.conditions ?? []), ...modules].filter((each) => alertsIn([each]).length > 0);
  if (open.length === 0) return undefined;
  const details = { message: alertsIn(open).join("; "), since: latest(open) };
  const failed = open.find((each) => each.status === "Error");
  if (failed) return { tone: "bad", reason: failed.type === "APIServerStatus" ? "Unreachable" : "Error", ...details };
  return { tone: "warn", reason: "NotReady", transient: true, ...details };
}

export function sliceFault(slice: ResourceSlice): Fault | undefined {
  const { status } = slice;
  const denial = sliceDenial(status);
  if (denial) return { tone: "bad", reason: "Denied", message: denial.message, since: denial.lastTransitionTime };
  if (!isSliceAccepted(status)) return waiting(slice, status?.message ?? "the provider has not decided yet");
  // A slice whose resizing is refused keeps what it has, and says so.
  return status?.message ? waiting(slice, status.message) : terminating(slice);
}

export function offloadingFault(offloading: NamespaceOffloading): Fault | undefined {
  const phase = offloading.status?.offloadingPhase;
  if (phase === "Ready") return terminating(offloading);
  if (phase === "NoClusterSelected")
    return { ...waiting(offloading, "no virtual node matches its clusterSelector"), reason: phase };
  const open = offloadingFailures(offloading.status);
  const message = open.map((each) => each.message).join("; ");
  if (phase === "AllFailed" || phase === "SomeFailed")
    return { tone: "bad", reason: phase, message, since: latest(open) };
  return message
    ? waiting(offloading, message, latest(open))
    : (terminating(offloading) ?? waiting(offloading, unserved));
}

export function replicatorFault(replicator: Replicator): Fault | undefined {
  const synced = replicator.status?.conditions?.find(({ type }) => type === "Synced");
  if (synced?.status === "True") return terminating(replicator);
  if (!synced) return waiting(replicator, unserved);
  const { reason = "NotSynced", message, lastTransitionTime: since } = synced;
  return { tone: "warn", reason, message, since, transient: true };
}

/** A transient fault that starts at the last renewal, so it shows only if no leader has renewed the Lease lately. */
export function controllerFault({ spec }: Lease): Fault {
  const message = "no twinlet controller renews this Lease, so peerings and offloadings stand still";
  return { tone: "bad", reason: "ControllerDown", message, since: spec?.renewTime, transient: true };
}
