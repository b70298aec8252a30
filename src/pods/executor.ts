import { Refused, type CreateOptions } from "../backend/backend.ts";
import { quietWaitMs, Waiting } from "../backend/waiting.ts";
import { ApiError, hasCode } from "../kube/errors.ts";
import type { NamespacedRef } from "../kube/objects.ts";
import { warning, type EventNote } from "../kube/recorder.ts";
import type { Pod } from "../kube/types.ts";
import { podNotices } from "../translate/pod-checks.ts";
import { messageOf } from "../util/errors.ts";
import type { Log } from "../util/log.ts";
import { allInOrder } from "../util/promises.ts";
import { backoffMs } from "../util/time.ts";
import { planDelay } from "./planner/delay.ts";
import { planOrphan, planPod } from "./planner/plan.ts";
import type { Action, Plan, PodMemory, Replies, Wait } from "./planner/types.ts";
import { nameSnapshot, podSnapshot, refOfPod, type PodEnvironment } from "./snapshot.ts";
import { withoutJobFinalizer, writeStatus } from "./status-writer.ts";

/** More than any reconcile needs. It stops a loop with an API server that undoes each write. */
const mostPlans = 12;
const unanswered = "a request for this pod, to the provider or to this cluster, has not been answered yet";

/** Removes what the back end has under this name and should not. Returns when to look again, if at all. */
export async function cleanUpName(env: PodEnvironment, ref: NamespacedRef, log: Log): Promise<number | undefined> {
  const { backend, health } = env;
  if (backend.cleanUp && health.value.state !== "down" && backend.get(ref).namespace.state === "ready")
    await backend.cleanUp(ref);
  const plan = planOrphan(nameSnapshot(env, ref), env.now());
  for (const action of plan?.actions ?? []) {
    log.debug({ state: plan?.state }, "deleting a twin that is not this pod's");
    if (action.type === "deleteTwin") await backend.delete(ref, action.twin, action.graceSeconds);
  }
  return plan?.requeueAt;
}

/** One reconcile of one pod: takes a snapshot, asks the planner, and performs its actions. It decides nothing itself. */
export class PodExecutor {
  /** When the pod needs another reconcile. It holds even if `run` fails. */
  requeueAt = Infinity;
  readonly #env: PodEnvironment;
  readonly #ref: NamespacedRef;
  readonly #memory: PodMemory;
  readonly #log: Log;
  readonly #startedAt: number;
  readonly #replies: Replies = {};
  /** As of the last write. Undefined once a write has found the pod gone. */
  #pod: Pod | undefined;

  constructor(env: PodEnvironment, pod: Pod, memory: PodMemory, log: Log) {
    this.#env = env;
    this.#ref = refOfPod(pod);
    this.#pod = pod;
    this.#memory = memory;
    this.#log = log;
    this.#startedAt = env.now();
  }

  /** Reconciles the pod, and shows on it what it waits for: a dependency, a failure or a request that hangs. */
  async run(): Promise<void> {
    let wait: Wait | undefined;
    try {
      wait = await this.#showingHang(this.#converge());
    } catch (error) {
      if (!(error instanceof Waiting)) {
        // A conflict only means that a cache was behind. The queue must hear of this failure, not of one to show it.
        if (!hasCode(error, 409)) await this.#show({ message: messageOf(error) }).catch(() => {});
        throw error;
      }
      wait = error;
      this.#requeue(error.requeueAt);
    }
    await this.#show(wait);
  }

  async #converge(): Promise<Wait | undefined> {
    this.#requeue(await cleanUpName(this.#env, this.#ref, this.#log));
    for (let plans = 0; this.#pod; plans++) {
      if (plans === mostPlans) throw new Error("the API server does not keep the status that is written to the pod");
      const [pod, { refused }] = [this.#pod, this.#memory];
      const snapshot = await podSnapshot(this.#env, pod, this.#memory, this.#replies);
      this.#explainPatience(snapshot.noRoom?.note);
      const plan = planPod(snapshot, this.#env.now());
      this.#requeue(plan.requeueAt);
      await this.#performAll(plan);
      if (!plan.replan && (this.#memory.refused ?? refused) === refused) return plan.wait;
    }
    return undefined;
  }

  #explainPatience(note: string | undefined): void {
    if (!note || note === this.#memory.patienceNote) return;
    this.#memory.patienceNote = note;
    this.#record({ type: "Normal", reason: "WaitingForRoom", message: note });
  }

  async #performAll({ state, actions, concurrent }: Plan): Promise<void> {
    this.#log.debug({ state, actions: actions.map(({ type }) => type) }, "planned");
    if (concurrent) await allInOrder(actions.map((action) => this.#perform(action)));
    else for (const action of actions) await this.#perform(action);
  }

  async #perform(action: Action): Promise<void> {
    const { pods, backend, handBacks, now } = this.#env;
    const [pod, memory, replies] = [this.#pod, this.#memory, this.#replies];
    if (!pod) return;
    switch (action.type) {
      case "setStatus":
        this.#pod = await writeStatus(pods, pod, action.status, action.record);
        // The pod now records that twin's loss, and its last state must not be reported after that.
        if (action.record?.id === "") memory.departed = memory.retiredAt = undefined;
        return this.#pod === pod ? undefined : this.#record(action.event);
      case "deletePod":
        return pods.delete(pod, 0);
      case "closeNodes":
        return void (replies.closeNodes = { retryAt: handBacks.closeFor(pod, memory.shortage?.scope ?? "quota") });
      case "handBack":
        if (memory.arrival) handBacks.noteHandedBack(pod, memory.arrival);
        this.#log.info(action.status.message);
        return void (this.#pod = await writeStatus(pods, withoutJobFinalizer(pod), action.status));
      case "createTwin":
        return this.#create(pod, action.options);
      case "updateTwin":
        return this.#update(pod);
      case "deleteTwin":
        await this.#recordingFailure("FailedKillPod", backend.delete(this.#ref, action.twin, action.graceSeconds));
        return void (replies.deleteTwin = true);
      case "confirmTwin":
        return void (replies.confirmTwin = { twin: await backend.confirm(pod) });
      case "searchTwin":
        replies.searchTwin = { found: await backend.search(pod, { twinNamespace: action.twinNamespace }) };
        if (!replies.searchTwin.found) memory.searchIn = undefined;
        return;
      case "retireTwin":
        memory.retiredAt ??= now();
        replies.retireTwin = { found: await backend.search(pod, { twinNamespace: action.twinNamespace, stop: true }) };
    }
  }

  /** A refusal is remembered, and the next plan puts it on the pod. */
  async #create(pod: Pod, options: CreateOptions): Promise<void> {
    const { backend, translation, now } = this.#env;
    const memory = this.#memory;
    const { namespace } = backend.get(this.#ref);
    memory.departed = undefined;
    try {
      await backend.create(pod, options);
    } catch (error) {
      if (!isForPodOwner(error)) throw error;
      const times = (memory.refused?.times ?? 0) + 1;
      memory.refused = { message: messageOf(error), times, retryAt: now() + backoffMs(times, 500, 30_000) };
      return;
    }
    memory.refused = undefined;
    if (namespace.state === "ready") memory.searchIn = { twinNamespace: namespace.name };
    for (const event of podNotices(pod, translation.value)) this.#record(event);
  }

  async #update(pod: Pod): Promise<void> {
    try {
      this.#requeue(await this.#recordingFailure("FailedReflection", this.#env.backend.update(pod)));
      this.#memory.updateRefusal = undefined;
    } catch (error) {
      if (isForPodOwner(error)) this.#memory.updateRefusal = messageOf(error);
      throw error;
    }
  }

  async #showingHang<T>(work: Promise<T>): Promise<T> {
    let showing: Promise<void> | undefined;
    const timer = setTimeout(() => void (showing = this.#show({ message: unanswered }).catch(() => {})), quietWaitMs);
    try {
      return await work;
    } finally {
      clearTimeout(timer);
      await showing;
    }
  }

  async #show(wait: Wait | undefined): Promise<void> {
    if (!this.#pod) return;
    const plan = planDelay(this.#pod, this.#memory.delay, wait, this.#startedAt, this.#env.now());
    this.#memory.delay = plan.delay;
    this.#requeue(plan.requeueAt);
    this.#record(plan.event);
    for (const action of plan.actions) await this.#perform(action);
  }

  /** Puts a request's failure in the pod's events, and still throws it for the queue to retry. */
  async #recordingFailure<T>(reason: string, request: Promise<T>): Promise<T> {
    try {
      return await request;
    } catch (error) {
      if (isForPodOwner(error)) this.#record(warning(reason, messageOf(error)));
      throw error;
    }
  }

  #record(event: EventNote | undefined): void {
    const { recorder, pods } = this.#env;
    if (event && this.#pod) recorder.record(pods.resource, this.#pod, event);
  }

  #requeue(time = Infinity): void {
    this.requeueAt = Math.min(this.requeueAt, time);
  }
}

/** Whether an error belongs on the pod. A lost connection shows on the Node, and a conflict or rate limit passes. */
function isForPodOwner(error: unknown): boolean {
  return error instanceof Refused || (error instanceof ApiError && !hasCode(error, 409, 429));
}
