import type { Cache } from "../kube/cache.ts";
import { ApiError, hasCode, messageOf } from "../kube/errors.ts";
import type { Live } from "../kube/live.ts";
import { refOf, keyOf, type NamespacedRef } from "../kube/objects.ts";
import { warning, type Recorder } from "../kube/recorder.ts";
import type { Pod, PodStatus } from "../kube/types.ts";
import type { Health } from "../node/health.ts";
import type { Peering } from "../translate/peering.ts";
import { podNotices, podRefusal } from "../translate/pod-checks.ts";
import {
  endedStatus,
  isFinished,
  mirroredStatus,
  twinlessStatus,
  unreadyStatus,
  type Cause,
} from "../translate/pod-status.ts";
import { isJustStarting } from "../translate/status-difference.ts";
import { Refused, type Provider, type Twin } from "./provider.ts";
import { expectsTwin, recordOf, type TwinRecord } from "./record.ts";
import { graceSeconds, historyOf, needsConfirmedEnd, outlives, runsOnce } from "./rules.ts";
import { writeStatus } from "./status-writer.ts";

/** What is remembered of a pod between passes. Losing it costs time or detail, never safety. */
export interface Notes {
  readonly uid: string | undefined;
  readonly seenAt: number;
  /** The last state of a twin that has gone. */
  departed?: Twin | undefined;
  displacedAt?: number | undefined;
}

interface Context {
  readonly pods: Cache<Pod>;
  readonly provider: Provider;
  readonly peering: Live<Peering>;
  readonly health: Live<Health>;
  readonly recorder: Recorder;
  readonly patienceMs: number;
}

const backOff = "OffloadingBackOff";
/** How long "being created" waits for real news, so that a pod which starts quickly costs one write and not two. */
const quietStartMs = { placed: 1000, unplaced: 10_000 };

/** One pass over one pod. */
export class PodSync {
  readonly #context: Context;
  readonly #notes: Notes;
  readonly #recheckAt: (time: number) => void;
  readonly #ref: NamespacedRef;
  readonly #now = Date.now();
  #pod: Pod;

  constructor(context: Context, pod: Pod, notes: Notes, recheckAt: (time: number) => void) {
    this.#context = context;
    this.#pod = pod;
    this.#ref = refOf(keyOf(pod.metadata));
    this.#notes = notes;
    this.#recheckAt = recheckAt;
  }

  async run(): Promise<void> {
    const { provider, health } = this.#context;
    const refusal = !expectsTwin(this.#pod) && podRefusal(this.#pod);
    if (refusal) return this.#withoutTwin({ reason: backOff, message: refusal });
    if (health.value.state === "down")
      return this.#outOfSight({ reason: "ProviderUnreachable", message: health.value.cause });

    const place = provider.place(this.#ref.namespace);
    if (place.state === "loading") return;
    if (place.state === "unavailable") return this.#unavailable(place.reason);
    if (place.state === "unmapped") return this.#displaced(undefined);
    const record = recordOf(this.#pod);
    if (record?.id && record.place !== place.name) return this.#displaced(place.name);
    this.#notes.displacedAt = undefined;

    const twin = provider.twin(this.#ref);
    // An earlier pod's twin may share a volume with this one, and its departure brings us back here.
    if (twin && twin.podUid !== this.#pod.metadata.uid) return this.#awaitPredecessor();
    if (twin) return this.#follow(twin, place.name);
    return this.#absent(place.name);
  }

  async #follow(twin: Twin, place: string): Promise<void> {
    const { provider, patienceMs } = this.#context;
    const pod = this.#pod;
    const record = { place, id: twin.id };
    this.#notes.departed = undefined;

    const mustStop = pod.metadata.deletionTimestamp || (isFinished(pod.status) && !isFinished(twin.status));
    if (mustStop && (twin.stopping?.graceSeconds ?? Infinity) > graceSeconds(pod)) {
      await provider.delete(this.#ref, twin, graceSeconds(pod));
    }
    if (twin.stopping && !needsConfirmedEnd(pod)) {
      const overdueAt = twin.stopping.since + twin.stopping.graceSeconds * 1000 + patienceMs;
      if (this.#now < overdueAt) this.#recheckAt(overdueAt);
      else if (await provider.confirm(pod)) {
        return this.#end({
          reason: "TwinUnresponsive",
          message: "The provider did not confirm in time that the pod has stopped",
        });
      }
    }
    if (isFinished(pod.status)) return;
    if (isFinished(twin.status) || (pod.metadata.deletionTimestamp && !expectsTwin(pod))) {
      return this.#report(twin, record);
    }

    // The twin is held until home knows of it. So a pod with no record has never run, and one with a record may have.
    if (runsOnce(pod) && recordOf(pod)?.id !== twin.id) {
      await this.#report(twin, record);
      if (recordOf(this.#pod)?.id !== twin.id) return;
    }
    for (const result of await Promise.allSettled([this.#report(twin, record), this.#update()])) {
      if (result.status === "rejected") throw result.reason;
    }
  }

  async #report(twin: Twin, record: TwinRecord): Promise<void> {
    const pod = this.#pod;
    const takenAway = twin.stopping && !pod.metadata.deletionTimestamp;
    const evicted = { reason: "TwinEvicted", message: "The provider is stopping this pod's twin" };
    if (takenAway && outlives(pod, twin)) return this.#write(unreadyStatus(pod, evicted, this.#now));

    const status = this.#mirror(twin);
    if (takenAway && !isFinished(status))
      return this.#write(unreadyStatus({ ...pod, status }, evicted, this.#now), record);
    if (!pod.status?.containerStatuses && !runsOnce(pod) && isJustStarting(status)) {
      const quietUntil = this.#notes.seenAt + quietStartMs[twin.status.containerStatuses ? "placed" : "unplaced"];
      if (this.#now < quietUntil) return this.#recheckAt(quietUntil);
    }
    return this.#write(status, record);
  }

  async #update(): Promise<void> {
    try {
      const dueAt = await this.#context.provider.update(this.#pod);
      if (dueAt !== undefined) this.#recheckAt(dueAt);
    } catch (error) {
      if (isWorthTelling(error)) this.#warn({ reason: "FailedReflection", message: messageOf(error) });
      throw error;
    }
  }

  async #absent(place: string): Promise<void> {
    const { provider } = this.#context;
    const { departed } = this.#notes;
    const expected = expectsTwin(this.#pod);
    if (isFinished(this.#pod.status)) return this.#end(undefined);
    // A twin also drops out of sight when someone on the provider takes our labels off it.
    if ((expected || departed) && !departed?.stopping && (await provider.confirm(this.#pod)))
      return this.#recheckAt(this.#now);

    const deleting = !!this.#pod.metadata.deletionTimestamp;
    const neverReleased = runsOnce(this.#pod) && !expected;
    if (departed && !neverReleased && !outlives(this.#pod, departed)) {
      const status = this.#mirror(departed);
      if (isFinished(status)) await this.#write(status, { place, id: departed.id });
      else this.#pod = { ...this.#pod, status };
    }
    if (deleting || isFinished(this.#pod.status)) return this.#end(undefined);
    if (expected) await this.#lose(place, "The pod's twin is gone from the provider");
    this.#notes.departed = undefined;
    if (!isFinished(this.#pod.status)) await this.#create();
  }

  async #lose(place: string, message: string): Promise<void> {
    if (runsOnce(this.#pod))
      return this.#end({ reason: "TwinLost", message: `${message}, and its restart policy is Never` });
    const cause = { reason: "TwinLost", message: `${message}, and is being made again` };
    await this.#write(twinlessStatus(this.#pod, cause, this.#now), { place, id: "" });
    this.#warn(cause);
  }

  async #create(): Promise<void> {
    const { provider, peering, recorder, pods } = this.#context;
    const pod = this.#pod;
    try {
      const outcome = await provider.create(pod, { history: historyOf(pod, this.#now), held: runsOnce(pod) });
      if (outcome === "later") return this.#recheckAt(this.#now + 200);
    } catch (error) {
      if (isWorthTelling(error)) await this.#withoutTwin({ reason: backOff, message: messageOf(error) });
      throw error;
    }
    for (const notice of podNotices(pod, peering.value)) recorder.record(pods.resource, pod, notice);
  }

  async #awaitPredecessor(): Promise<void> {
    const tellAt = this.#notes.seenAt + quietStartMs.unplaced;
    if (this.#now < tellAt && !this.#pod.metadata.deletionTimestamp) return this.#recheckAt(tellAt);
    return this.#withoutTwin({ reason: backOff, message: "the twin of an earlier pod of this name has yet to stop" });
  }

  /** The pod's namespace is not mapped, or is now mapped to another place than the one where its twin runs. */
  async #displaced(place: string | undefined): Promise<void> {
    const { provider, patienceMs, peering } = this.#context;
    const pod = this.#pod;
    const unmapped = `namespace ${this.#ref.namespace} is not offloaded to node ${peering.value.nodeName}`;
    if (!expectsTwin(pod) && pod.status?.phase !== "Running")
      return this.#withoutTwin({ reason: backOff, message: unmapped });

    // A mapping that is gone for a moment, or mistyped for one start, must cost no pod.
    const actAt = (this.#notes.displacedAt ??= this.#now) + patienceMs;
    if (this.#now < actAt && !pod.metadata.deletionTimestamp) return this.#recheckAt(actAt);
    if (isFinished(pod.status) && !pod.metadata.deletionTimestamp) return;

    const record = recordOf(pod);
    const end = !record ? "unknown" : record.id ? await provider.retire(pod, record.place) : "gone";
    const aborted = {
      reason: "OffloadingAborted",
      message: place ? `the twin namespace has changed to ${place}` : unmapped,
    };
    const waitedEnough = end === "unknown" || this.#now > actAt + graceSeconds(pod) * 1000 + patienceMs;
    if (end !== "gone" && (needsConfirmedEnd(pod) || !waitedEnough)) {
      this.#recheckAt(this.#now + (end === "stopping" ? 1000 : 10_000));
      return this.#outOfSight(aborted);
    }
    if (place === undefined || end !== "gone" || pod.metadata.deletionTimestamp) return this.#end(aborted);
    await this.#lose(place, `The pod's twin in ${record?.place} has been stopped`);
  }

  async #unavailable(message: string): Promise<void> {
    const pod = this.#pod;
    if (!expectsTwin(pod)) return this.#withoutTwin({ reason: backOff, message });
    const cause = { reason: "ProviderUnavailable", message };
    if (pod.metadata.deletionTimestamp && !needsConfirmedEnd(pod)) {
      const overdueAt = Date.parse(pod.metadata.deletionTimestamp) + this.#context.patienceMs;
      if (this.#now >= overdueAt) return this.#end(cause);
      this.#recheckAt(overdueAt);
    }
    return this.#outOfSight(cause);
  }

  async #outOfSight(cause: Cause): Promise<void> {
    if (!isFinished(this.#pod.status)) await this.#write(unreadyStatus(this.#pod, cause, this.#now));
  }

  async #withoutTwin(cause: Cause): Promise<void> {
    if (this.#pod.metadata.deletionTimestamp || isFinished(this.#pod.status)) return this.#end(undefined);
    const before = this.#pod;
    await this.#write(twinlessStatus(before, cause, this.#now));
    if (this.#pod !== before) this.#warn(cause);
  }

  /** Makes the pod's phase final, and if the pod is being deleted, completes that. */
  async #end(cause: Cause | undefined): Promise<void> {
    const { pods } = this.#context;
    if (!isFinished(this.#pod.status)) {
      await this.#write(endedStatus(this.#pod, cause, this.#now));
      if (cause) this.#warn(cause);
    }
    const { deletionTimestamp, deletionGracePeriodSeconds } = this.#pod.metadata;
    // With no grace left, only finalizers hold the pod.
    if (deletionTimestamp && deletionGracePeriodSeconds !== 0) await pods.delete(this.#pod, 0);
  }

  #mirror({ status, earlierRestarts }: Twin): PodStatus {
    const { provider, peering } = this.#context;
    const report = { status, earlierRestarts, current: provider.isCurrent(this.#pod) };
    return mirroredStatus(this.#pod, report, peering.value, this.#now);
  }

  async #write(status: PodStatus, record?: TwinRecord): Promise<void> {
    this.#pod = await writeStatus(this.#context.pods, this.#pod, status, record);
  }

  #warn({ reason, message }: Cause): void {
    this.#context.recorder.record(this.#context.pods.resource, this.#pod, warning(reason, message));
  }
}

/** A lost connection shows on the Node, and a conflict passes by itself. */
function isWorthTelling(error: unknown): boolean {
  return error instanceof Refused || (error instanceof ApiError && !hasCode(error, 409, 429));
}
