import { expectsTwin, recordOf } from "../../api/twin-record.ts";
import { graceSeconds, needsConfirmedEnd, runsOnce } from "../../backend/pod-rules.ts";
import { isFinished } from "../../kube/pods.ts";
import { nextPoll } from "./delay.ts";
import { block, finish, isDeleting, loseTwin, markUnready, nextOf, stopUnconfirmed, verify } from "./steps.ts";
import type { Action, Plan, Snapshot } from "./types.ts";

// Plans for pods whose twins, if they have any, are where no watch shows them. That is why these plans poll.

/** The pod's namespace is not mapped, or its twin would now have another namespace or name than the one that runs. */
export function planDisplaced(snapshot: Snapshot, twinNamespace: string | undefined, now: number): Plan {
  const { pod, ref, context, handoverAt, patienceMs, memory, replies } = snapshot;
  const unmapped = `namespace ${ref.namespace} is not offloaded to node ${pod.spec.nodeName ?? context.nodeName}`;
  if (!expectsTwin(pod) && pod.status?.phase !== "Running") return block(pod, unmapped, now);

  const record = recordOf(pod);
  const changed =
    record?.twinNamespace === twinNamespace
      ? "the twin's name has changed"
      : `the twin namespace has changed to ${twinNamespace}`;
  const message = twinNamespace ? changed : unmapped;
  if (!isDeleting(pod)) {
    if (isFinished(pod.status)) return finish(pod, now);
    // A mapping that is gone for a moment, or mistyped for one start, must cost no pod.
    if (now < handoverAt) return { state: "Displaced", actions: [], wait: { message }, requeueAt: handoverAt };
  }

  if (record?.id && !replies.retireTwin)
    return { state: "Displaced", actions: [{ type: "retireTwin", twinNamespace: record.twinNamespace }], replan: true };

  const found = replies.retireTwin?.found;
  const isGone = !!record && !found;
  const isStopping = !!found && !found.refusal;
  const giveUpAt = Math.max(handoverAt, memory.retiredAt ?? 0) + graceSeconds(pod) * 1000 + patienceMs;
  const aborted = { reason: "OffloadingAborted", message };
  if (!isGone && (needsConfirmedEnd(pod) || (isStopping && now <= giveUpAt))) {
    return {
      state: "Displaced",
      actions: markUnready(pod, aborted, now),
      wait: { message: `${message}, and ${stopUnconfirmed}` },
      requeueAt: now + (isStopping ? 1000 : 10_000),
    };
  }
  if (twinNamespace === undefined || !isGone || isDeleting(pod)) return finish(pod, now, aborted);
  return loseTwin(pod, twinNamespace, `The pod's twin in ${record.twinNamespace} has been stopped`, now);
}

/** The provider refuses to list the pods of the twin namespace. */
export function planUnavailable({ pod, patienceMs }: Snapshot, message: string, now: number): Plan {
  if (!expectsTwin(pod)) return block(pod, message, now);
  const cause = { reason: "ProviderUnavailable", message };
  const deletedAt = needsConfirmedEnd(pod) ? undefined : pod.metadata.deletionTimestamp;
  const overdueAt = deletedAt ? Date.parse(deletedAt) + patienceMs : undefined;
  if (overdueAt && now >= overdueAt) return finish(pod, now, cause);
  return { state: "OutOfSight", actions: markUnready(pod, cause, now), wait: { message }, requeueAt: overdueAt };
}

/**
 * Keeps a pod that must not run twice from ending, or getting another twin, while one that it has no record of may run
 * out of sight. New twins are held until they are recorded, but two kinds are not: one that an earlier release made,
 * and one that the provider's controller makes again from a ShadowPod.
 */
export function planUnrecorded(snapshot: Snapshot, now: number): Plan | undefined {
  const { pod, namespace, handoverAt, memory, replies } = snapshot;
  const mustLook = !isFinished(pod.status) && !expectsTwin(pod) && needsConfirmedEnd(pod) && !runsOnce(pod);
  if (!mustLook || !memory.searchIn) return undefined;
  if (!replies.searchTwin) return verify({ type: "searchTwin", twinNamespace: memory.searchIn.twinNamespace });
  const { found } = replies.searchTwin;
  if (!found || (namespace.state === "ready" && found.twinNamespace === namespace.name)) return undefined;

  const { twinNamespace, refusal } = found;
  const isUnavailable = namespace.state === "unavailable";
  // As with a recorded twin, a mapping that is mistyped for one start must stop nothing.
  const mustStop = !refusal && (isDeleting(pod) || (!isUnavailable && now >= handoverAt));
  const stop: Action[] = mustStop ? [{ type: "retireTwin", twinNamespace }] : [];
  const message = refusal
    ? `the pod may have a twin in ${twinNamespace}, where the provider refuses to look: ${refusal}`
    : `the pod waits until its twin in ${twinNamespace} has stopped, or can be watched again`;
  const reason = isUnavailable ? "ProviderUnavailable" : "OffloadingAborted";
  return {
    state: "OutOfSight",
    actions: [...stop, ...markUnready(pod, { reason, message }, now)],
    wait: { message },
    requeueAt: nextOf(now, nextPoll(memory, now), handoverAt),
  };
}
