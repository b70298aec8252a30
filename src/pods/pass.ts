import type { TwinRecord } from "../api/twin-record.ts";
import type { Provider, Twin } from "../backend/backend.ts";
import { deadlineOf, runsOnce } from "../backend/pod-rules.ts";
import type { Cache } from "../kube/cache.ts";
import type { Health } from "../kube/health.ts";
import { keyOf, refOf, type NamespacedRef } from "../kube/objects.ts";
import { isFinished } from "../kube/pods.ts";
import { warning, type Recorder } from "../kube/recorder.ts";
import type { Pod, PodStatus, StringMap } from "../kube/types.ts";
import type { Handover } from "../mapping/handover.ts";
import type { TranslationContext } from "../translate/context.ts";
import { deadlineExceeded, endedStatus, twinlessStatus, unreadyStatus, type Cause } from "../translate/pod-status.ts";
import type { Live } from "../util/live.ts";
import { timestamp } from "../util/time.ts";
import type { Delay, Wait } from "./delays.ts";
import { writeStatus } from "./status-writer.ts";

export interface PodContext {
  /** The pods bound to this node. It must have loaded: an empty cache would make every twin an orphan. */
  readonly pods: Cache<Pod>;
  readonly provider: Provider;
  readonly translation: Live<TranslationContext>;
  readonly handover: Handover;
  readonly health: Live<Health>;
  /** The node's size, once it is known. */
  readonly capacity: Live<StringMap | undefined>;
  readonly recorder: Recorder;
  /** How long a twin may overstay its grace period, or run in a namespace that is no longer mapped. */
  readonly patienceMs: number;
}

/** The last pod whose twin a node of the provider took: when that was, and when the pod was first seen. */
export interface LastPlaced {
  at: number;
  seenAt: number;
}

/** What is remembered of a pod between passes. Losing it costs time or detail, never safety. */
export interface Notes {
  readonly uid: string | undefined;
  readonly seenAt: number;
  /** The last state of a twin that has gone. */
  departed?: Twin | undefined;
  displacedAt?: number | undefined;
  delay?: Delay | undefined;
  /** Where a twin may be that the pod has no record of. With no place, that is anywhere. */
  searchIn?: { readonly place?: string } | undefined;
  /** The queue's own backoff would not do: writing the refusal on the pod brings the pod straight back. */
  refused?: { readonly times: number; readonly retryAt: number } | undefined;
}

/** One pass over one pod, and all that it can do to the pod at home. */
export class Pass {
  readonly context: PodContext & { readonly lastPlaced: LastPlaced };
  readonly notes: Notes;
  readonly requeueAt: (time: number) => void;
  readonly ref: NamespacedRef;
  readonly now = Date.now();
  #pod: Pod;
  #waitingFor: Wait | undefined;

  constructor(context: Pass["context"], pod: Pod, notes: Notes, requeueAt: (time: number) => void) {
    this.context = context;
    this.#pod = pod;
    this.ref = refOf(keyOf(pod.metadata));
    this.notes = notes;
    this.requeueAt = requeueAt;
  }

  /** As of this pass's last write. */
  get pod(): Pod {
    return this.#pod;
  }

  get deleting(): boolean {
    return !!this.#pod.metadata.deletionTimestamp;
  }

  get finished(): boolean {
    return isFinished(this.#pod.status);
  }

  get waitingFor(): Wait | undefined {
    return this.#waitingFor;
  }

  /** Notes what the pod is waiting for. It is shown, and the pod is looked at again, when the pass ends. */
  wait(wait: Wait): void {
    this.#waitingFor = wait;
  }

  /** If it has not, the pod is looked at again then. */
  hasCome(time: number): boolean {
    if (this.now < time) this.requeueAt(time);
    return this.now >= time;
  }

  isPastDeadline(): boolean {
    const deadline = deadlineOf(this.#pod);
    return deadline !== undefined && this.hasCome(deadline);
  }

  async write(status: PodStatus, record?: TwinRecord): Promise<void> {
    this.#pod = await writeStatus(this.context.pods, this.#pod, status, record);
  }

  warn({ reason, message }: Cause): void {
    this.context.recorder.record(this.context.pods.resource, this.#pod, warning(reason, message));
  }

  async markUnready(cause: Cause): Promise<void> {
    if (!this.finished) await this.write(unreadyStatus(this.#pod, cause, this.now));
  }

  /** The pod has no twin, and cannot have one for now. */
  async holdBack(message: string): Promise<void> {
    if (this.deleting || this.finished) return this.end();
    if (this.isPastDeadline()) return this.end(deadlineExceeded);
    const cause = { reason: "OffloadingBackOff", message };
    const before = this.#pod;
    await this.write(twinlessStatus(before, cause, this.now));
    if (this.#pod !== before) this.warn(cause);
  }

  /** The pod never starts. Unlike `end`, this reports no disruption and no killed containers. */
  async reject(cause: Cause): Promise<void> {
    const { status, metadata } = this.#pod;
    const observedGeneration = metadata.generation;
    await this.write({ startTime: timestamp(this.now), ...status, observedGeneration, phase: "Failed", ...cause });
    this.warn(cause);
  }

  /** The pod's twin is gone for certain. Its successor, if it may have one, will run in this place. */
  async loseTwin(place: string, message: string): Promise<void> {
    if (runsOnce(this.#pod))
      return this.end({ reason: "TwinLost", message: `${message}, and its restart policy is Never` });
    const cause = { reason: "TwinLost", message: `${message}, and is being made again` };
    await this.write(twinlessStatus(this.#pod, cause, this.now), { place, id: "" });
    this.warn(cause);
  }

  /** Makes the pod's phase final, and if the pod is being deleted, completes that. */
  async end(cause?: Cause): Promise<void> {
    if (!this.finished) {
      await this.write(endedStatus(this.#pod, cause, this.now));
      if (cause) this.warn(cause);
    }
    // With no grace left, only finalizers hold the pod.
    if (this.deleting && this.#pod.metadata.deletionGracePeriodSeconds !== 0)
      await this.context.pods.delete(this.#pod, 0);
  }
}
