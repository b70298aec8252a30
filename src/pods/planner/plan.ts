import { expectsTwin, recordOf } from "../../api/twin-record.ts";
import { graceSeconds } from "../../backend/pod-rules.ts";
import { quietWaitMs } from "../../backend/waiting.ts";
import { isFinished } from "../../kube/pods.ts";
import type { Pod } from "../../kube/types.ts";
import { podRefusal, staysHome } from "../../translate/pod-checks.ts";
import { isPlaceholder, notOffloaded, placeholderStatus } from "../../translate/pod-placeholder.ts";
import { handBackCheckAt, planHandBack } from "./hand-back.ts";
import { planDisplaced, planUnavailable, planUnrecorded } from "./out-of-sight.ts";
import { block, finish, isDeleting, markUnready, nextOf, setStatus, verify } from "./steps.ts";
import { planAbsent } from "./twin-absent.ts";
import { planPresent } from "./twin-present.ts";
import type { NameSnapshot, Plan, Snapshot } from "./types.ts";

/** Decides the next step for one pod. It reads nothing but its arguments, and changes nothing. */
export function planPod(snapshot: Snapshot, now: number): Plan {
  const { pod, context, homeAddress } = snapshot;
  const step = planStep(snapshot, now);
  const plan = snapshot.noRoom ? { ...step, requeueAt: nextOf(now, step.requeueAt, handBackCheckAt(snapshot)) } : step;
  if (context.network.carriesPodAddresses || !pod.status?.podIP || pod.status.podIP === homeAddress?.podIP) return plan;
  // An address that may be another pod's must leave the EndpointSlices first, whatever else becomes of the pod.
  const actions = setStatus(pod, { ...pod.status, podIP: undefined, podIPs: undefined });
  return { state: plan.state, actions, replan: true };
}

/** Goes by how much of the provider can be seen, and then by whose twin has the pod's name. */
function planStep(snapshot: Snapshot, now: number): Plan {
  const { pod, twin, namespace, health, context } = snapshot;
  const isOwnTwin = twin !== undefined && twin.podUid === pod.metadata.uid;
  const local = expectsTwin(pod) || isOwnTwin ? undefined : planNotOffloaded(pod, now);
  if (local) return local;

  if (health.state === "down") {
    const actions = markUnready(pod, { reason: "ProviderUnreachable", message: health.cause }, now);
    return { state: "ProviderDown", actions, wait: { message: health.cause } };
  }
  if (namespace.state === "loading")
    return { state: "Loading", actions: [], wait: { message: namespace.reason }, requeueAt: now + quietWaitMs };

  const unrecorded = planUnrecorded(snapshot, now);
  if (unrecorded) return unrecorded;
  if (namespace.state === "unavailable") return planUnavailable(snapshot, namespace.reason, now);
  if (namespace.state === "unmapped") return planDisplaced(snapshot, undefined, now);
  const record = recordOf(pod);
  const isRenamed = !isOwnTwin && (record?.name ?? pod.metadata.name) !== context.mapping.copyName(pod.metadata);
  if (record?.id && (record.twinNamespace !== namespace.name || isRenamed))
    return planDisplaced(snapshot, namespace.name, now);

  const handBack = planHandBack(snapshot, isOwnTwin ? twin : undefined, now);
  if (handBack) return handBack;
  if (!twin) return planAbsent(snapshot, namespace.name, now);
  return isOwnTwin ? planPresent(snapshot, twin, namespace.name, now) : planNameTaken(snapshot, namespace.name, now);
}

/** For a pod that gets no twin, whatever state the provider is in. */
function planNotOffloaded(pod: Pod, now: number): Plan | undefined {
  if (!staysHome(pod)) {
    const refusal = podRefusal(pod);
    return refusal ? block(pod, refusal, now) : undefined;
  }
  if (isDeleting(pod) || isFinished(pod.status)) return finish(pod, now);
  const event = isPlaceholder(pod) ? undefined : ({ type: "Normal", ...notOffloaded } as const);
  return { state: "Placeholder", actions: setStatus(pod, placeholderStatus(pod, now), undefined, event) };
}

/** An earlier pod's twin still has this pod's name. The two may share a volume, so this pod waits until it is gone. */
function planNameTaken(snapshot: Snapshot, twinNamespace: string, now: number): Plan {
  const { pod, memory, replies } = snapshot;
  if (expectsTwin(pod) || isDeleting(pod)) {
    // A plug-in can hold this pod's twin beside the earlier one.
    if (!replies.confirmTwin) return verify({ type: "confirmTwin" });
    if (replies.confirmTwin.twin) return planPresent(snapshot, replies.confirmTwin.twin, twinNamespace, now);
  }
  const showAt = memory.seenAt + quietWaitMs;
  if (!isDeleting(pod) && now < showAt) return { state: "Blocked", actions: [], requeueAt: showAt };
  return block(pod, "the twin of an earlier pod of this name has yet to stop", now);
}

/** Decides about a twin that has this name but is not the pod's: its own pod is gone, or is in another namespace. */
export function planOrphan(snapshot: NameSnapshot, now: number): Plan | undefined {
  const { ref, twin, twinSource, namespace, health, handoverAt } = snapshot;
  if (!twin || namespace.state !== "ready" || health.state === "down") return undefined;
  const stop = (state: Plan["state"], graceSeconds: number): Plan => ({
    state,
    actions: [{ type: "deleteTwin", twin, graceSeconds }],
  });

  // As under a kubelet, what a force-deleted pod leaves behind gets one second to stop.
  if (twinSource?.metadata.uid !== twin.podUid)
    return (twin.stopping?.graceSeconds ?? Infinity) > 1 ? stop("Orphaned", 1) : undefined;
  if (twin.podNamespace === ref.namespace || twin.stopping) return undefined;
  // Its namespace was mapped here before. Its pod may not know of the twin, or may have finished, so it is stopped from here.
  if (now < handoverAt) return { state: "Displaced", actions: [], requeueAt: handoverAt };
  return stop("Displaced", graceSeconds(twinSource));
}
