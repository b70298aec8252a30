import type { Backend, Twin } from "../backend/backend.ts";
import type { Cache } from "../kube/cache.ts";
import type { Health } from "../kube/health.ts";
import type { NamespacedRef } from "../kube/objects.ts";
import { isFinished } from "../kube/pods.ts";
import type { Recorder } from "../kube/recorder.ts";
import type { Pod, StringMap } from "../kube/types.ts";
import type { Handover } from "../mapping/handover.ts";
import type { TranslationContext } from "../translate/context.ts";
import type { Live } from "../util/live.ts";
import type { HandBacks } from "./hand-backs.ts";
import { hasStarted, shortageOf } from "./planner/hand-back.ts";
import type { NameSnapshot, PodMemory, Replies, Shortage, Snapshot } from "./planner/types.ts";

/** What the pod controller reads and writes. */
export interface PodOptions {
  /** The pods bound to this node. It must have loaded: an empty cache would make every twin an orphan. */
  readonly pods: Cache<Pod>;
  readonly backend: Backend;
  readonly translation: Live<TranslationContext>;
  readonly handover: Handover;
  readonly health: Live<Health>;
  /** The size of one of the agent's nodes, once it is known. */
  readonly capacityOf: (nodeName: string) => StringMap | undefined;
  /** Says why the quota that the agent's pools share, or its namespace's share of that, has no room for the pod. */
  readonly admit: (pod: Pod, hasTwin: boolean) => Shortage | undefined;
  readonly handBacks: HandBacks;
  readonly recorder: Recorder;
  /** How long a twin may overstay its grace period. */
  readonly patienceMs: number;
}

export interface PodEnvironment extends PodOptions {
  readonly now: () => number;
  lastScheduled: Snapshot["lastScheduled"];
}

export function nameSnapshot({ pods, backend, health, handover }: PodEnvironment, ref: NamespacedRef): NameSnapshot {
  const { namespace, twin, outcome, homeAddress } = backend.get(ref);
  const twinSource = twin && pods.get({ namespace: twin.podNamespace, name: twin.podName });
  return {
    ref,
    namespace,
    twin,
    outcome,
    homeAddress,
    twinSource,
    health: health.value,
    handoverAt: handover.sourceDueAt(ref.namespace),
  };
}

/** Reads the caches for one pod, and notes in its memory what a later snapshot could no longer show. */
export async function podSnapshot(
  env: PodEnvironment,
  pod: Pod,
  memory: PodMemory,
  replies: Replies,
): Promise<Snapshot> {
  const { pods, backend, translation, capacityOf, patienceMs } = env;
  // If this fails, the twin's update fails in the same way and reports it. The status must still come home.
  const isCurrent = needsGeneration(env, pod) && (await backend.isCurrent(pod).catch(() => false));
  const snapshot = nameSnapshot(env, refOfPod(pod));
  const { twin, namespace } = snapshot;

  const ownTwin = twin?.podUid === pod.metadata.uid ? twin : undefined;
  const overfill = namespace.state === "ready" ? env.admit(pod, !!ownTwin) : undefined;

  if (ownTwin && namespace.state === "ready") {
    memory.departed = memory.retiredAt = undefined;
    memory.searchIn = { twinNamespace: namespace.name };
    if (ownTwin.status.containerStatuses && !pod.status?.containerStatuses)
      env.lastScheduled = { at: env.now(), seenAt: memory.seenAt };
  }
  return {
    ...snapshot,
    pod,
    context: translation.value,
    isCurrent,
    capacity: capacityOf(pod.spec.nodeName ?? ""),
    overfill: overfill?.message,
    noRoom: noteShortage(env, pod, ownTwin, memory, overfill),
    admitted: () =>
      pods
        .list()
        .filter(
          (each) =>
            each.spec.nodeName === pod.spec.nodeName && backend.get(refOfPod(each)).twin?.podUid === each.metadata.uid,
        ),
    lastScheduled: env.lastScheduled,
    patienceMs,
    memory,
    replies,
  };
}

/** Notes since when the pod has lacked room, and says when it is handed back if that lasts. */
function noteShortage(
  { handBacks, now }: PodEnvironment,
  pod: Pod,
  twin: Twin | undefined,
  memory: PodMemory,
  overfill: Shortage | undefined,
): Snapshot["noRoom"] {
  if (hasStarted(pod.status)) {
    if (memory.arrival && !isFinished(pod.status)) handBacks.noteStarted(pod);
    return (memory.arrival = memory.shortage = undefined);
  }
  memory.arrival ??= handBacks.arrivalOf(pod);
  const shortage = overfill ?? shortageOf(pod, twin, memory);
  if (!shortage) {
    memory.shortage &&= { ...memory.shortage, since: undefined };
    return undefined;
  }
  const since = memory.shortage?.since ?? now();
  memory.shortage = { ...shortage, since };
  const { ms, note } = handBacks.patienceFor(pod, memory.arrival, shortage);
  return { ...shortage, note, dueAt: since + ms };
}

export function refOfPod({ metadata: { namespace = "", name } }: Pod): NamespacedRef {
  return { namespace, name };
}

/** Whether the next plan may copy the twin's status. Otherwise `isCurrent`, which can run patches, is not worth asking. */
function needsGeneration({ backend, health }: PodEnvironment, pod: Pod): boolean {
  if (isFinished(pod.status) || health.value.state === "down") return false;
  const twin = pod.metadata.deletionTimestamp && backend.get(refOfPod(pod)).twin;
  return !twin || !!twin.stopping;
}
