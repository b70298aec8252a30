import { readdirSync } from "node:fs";
import type { Container } from "../../src/kube/types.ts";
import { messageOf } from "../../src/util/errors.ts";
import { childOf } from "../../src/util/signals.ts";
import { every, pause } from "../../src/util/time.ts";
import type { Order } from "../grpc/sdk/plugin.ts";
import { ignoreCodes, subfolder, withFolder, type Folder } from "./confined.ts";
import type { ProviderContext } from "./context.ts";
import { Group, type GroupExit } from "./group.ts";
import type { RunningContainer } from "./handlers.ts";
import { runPostStart, Shutdown } from "./hooks.ts";
import { drained, lastLines, logTimeRecorder } from "./log-files.ts";
import { randomId } from "./machine.ts";
import type { PodFiles } from "./pod-files.ts";
import { runProbes } from "./probes.ts";
import type { ContainerRecord, End, Launch, Run } from "./records.ts";
import { nextRestart, restarts, type Role } from "./spec.ts";

/** What a container needs of its pod. */
export interface ParentPod {
  readonly order: Order;
  readonly files: PodFiles;
  /** Resolves once the records, as they are now, are on disk. */
  save(): Promise<void>;
  /** Reconciles the pod again, now or at that time. */
  requeue(at?: number): void;
  warn(error: unknown): void;
}

/** Starts, watches and stops the runs of one container. When to do so is its pod's decision. */
export class ContainerRunner {
  spec: Container;
  readonly role: Role;
  readonly record: ContainerRecord;
  /** Why it is not running although it should be. */
  waiting: { reason: string; message: string } | undefined;
  readonly #context: ProviderContext;
  readonly #pod: ParentPod;
  #live: { life: AbortController; probing: AbortController; shutdown: Shutdown } | undefined;
  #starting: Promise<void> | undefined;
  #retryAt = 0;

  constructor(context: ProviderContext, pod: ParentPod, spec: Container, role: Role, record: ContainerRecord) {
    this.#context = context;
    this.#pod = pod;
    this.spec = spec;
    this.role = role;
    this.record = record;
  }

  get isActive(): boolean {
    return !!this.#starting || (!!this.record.run && !this.record.run.end);
  }

  /** Whether a start is under way. The record may then hold a run that is not on disk yet. */
  get isStarting(): boolean {
    return !!this.#starting;
  }

  /** Resolves once no start is half done. */
  get settled(): Promise<void> {
    return this.#starting ?? Promise.resolve();
  }

  /** Aborts when the present run has ended. */
  get life(): AbortSignal | undefined {
    return this.#live?.life.signal;
  }

  get isStarted(): boolean {
    const { run } = this.record;
    if (!run || run.end || (this.spec.lifecycle?.postStart && !run.postStarted)) return false;
    return !this.spec.startupProbe || !!run.started;
  }

  get isDone(): boolean {
    const { run } = this.record;
    return !!run?.end && !restarts(this.#pod.order.pod, this.spec, this.role, run);
  }

  folderOf({ id }: Pick<Run, "id">): Folder {
    return subfolder(this.#runs(), id);
  }

  /** Takes over the run that an earlier provider has left. */
  adopt(): void {
    const { run } = this.record;
    if (run?.leader && !run.end) this.#watch(run, new Group(this.folderOf(run), run.leader));
  }

  /** Also retries a failed start at once, since the new order may hold the missing data. */
  update(spec: Container): void {
    this.spec = spec;
    this.#retryAt = 0;
  }

  keepRunning(): void {
    if (this.isActive || this.isDone) return;
    const { run, crashes } = this.record;
    const next = run?.end && nextRestart(crashes, run.end.at - run.startedAt, this.#context.backoff);
    const dueAt = next && run.end ? run.end.at + next.waitMs : 0;
    if (next && Date.now() < dueAt) {
      const { name, namespace, uid } = this.#pod.order.ref;
      const seconds = next.waitMs / 1000;
      const wait = seconds < 60 ? `${seconds}s` : `${Math.floor(seconds / 60)}m${seconds % 60}s`;
      const message = `back-off ${wait} restarting failed container=${this.spec.name} pod=${name}_${namespace}(${uid})`;
      this.waiting = { reason: "CrashLoopBackOff", message };
    }
    if (Date.now() < Math.max(dueAt, this.#retryAt)) return this.#pod.requeue(Math.max(dueAt, this.#retryAt));
    this.#starting = this.#start(next?.crashes ?? crashes)
      .catch((error: unknown) => this.#postpone("CreateContainerError", error))
      .finally(() => {
        this.#starting = undefined;
        this.#pod.requeue();
      });
  }

  /** Begins to stop the run. A later call may bring the kill forward. */
  stop(killAt: number, fault?: string): void {
    const [{ run }, live] = [this.record, this.#live];
    if (!run || !live) return;
    if (!run.stop || killAt < run.stop.killAt) {
      run.stop = { ...run.stop, killAt, fault: run.stop?.fault ?? fault };
      this.#changed();
    }
    this.continueStop();
  }

  /** Called at each reconcile, because an earlier provider may have begun the stop. */
  continueStop(): void {
    const [{ run }, live] = [this.record, this.#live];
    if (!run?.stop || !run.launch || !live) return;
    live.probing.abort();
    const dueAt = live.shutdown.advance(this.#running(run, run.launch, live.life.signal), run.stop.killAt);
    if (dueAt !== undefined) this.#pod.requeue(dueAt);
  }

  #runs(): Folder {
    return subfolder(this.#context.state.folderOf(this.#pod.order.ref), "runs", this.spec.name);
  }

  #postpone(reason: string, error: unknown): void {
    this.waiting = { reason, message: messageOf(error) };
    this.#retryAt = Date.now() + this.#context.backoff.firstMs;
  }

  async #start(crashes: number): Promise<void> {
    let prepared: { launch: Launch; command: string[] };
    try {
      prepared = this.#pod.files.prepare(this.spec);
    } catch (error) {
      return this.#postpone("CreateContainerConfigError", error);
    }
    const { record } = this;
    const run: Run = { id: randomId(), startedAt: Date.now() };
    const group = await Group.start(this.#context, this.folderOf(run), prepared.command, prepared.launch).catch(
      (error: unknown) => {
        run.end = { code: 128, reason: "StartError", message: messageOf(error), at: Date.now() };
      },
    );
    if (group) Object.assign(run, { leader: group.leader, launch: prepared.launch });
    const before = { run: undefined, previous: undefined, ...record };
    const previous = record.run ?? record.previous;
    Object.assign(record, { run, previous, crashes, restarts: record.restarts + (record.run ? 1 : 0) });
    this.waiting = undefined;
    try {
      await this.#pod.save();
    } catch (error) {
      Object.assign(record, before);
      group?.release(false);
      this.#context.state.trash.discard(this.#runs(), run.id);
      throw error;
    }
    group?.release(true);
    if (group) this.#watch(run, group);
    const ids = ignoreCodes(() => withFolder(this.#runs(), "find", (folder) => readdirSync(folder)), "ENOENT") ?? [];
    for (const id of ids) if (id !== run.id && id !== previous?.id) this.#context.state.trash.discard(this.#runs(), id);
  }

  #watch(run: Run, group: Group): void {
    const life = childOf(this.#context.closed);
    const probing = childOf(life.signal);
    this.#live = { life, probing, shutdown: new Shutdown(group, (error) => this.#pod.warn(error)) };
    const noteTime = logTimeRecorder(this.folderOf(run));
    this.#background(every(1000, life.signal, noteTime));
    const running = run.launch && this.#running(run, run.launch, life.signal);
    if (running && !run.stop) this.#background(this.#runHookAndProbes(running, probing.signal));
    this.#background(this.#awaitEnd(run, group));
  }

  async #awaitEnd(run: Run, group: Group): Promise<void> {
    const { closed } = this.#context;
    const mark = `TWINLET_ROOT=${new Map(run.launch?.env).get("TWINLET_ROOT")}`;
    let outcome: GroupExit | undefined;
    while (!outcome && !closed.aborted) {
      outcome = await group.ended(mark, closed).catch(async (error: unknown) => {
        this.#pod.warn(error);
        await pause(1000, closed);
        return undefined;
      });
    }
    if (!outcome) return;
    this.#live?.life.abort();
    this.#live = undefined;
    // A run whose command never started does not count as a restart.
    if (outcome.code === "unstarted") this.record.run = undefined;
    else run.end = await this.#endOf(run, outcome.code, outcome.at);
    delete run.launch;
    this.#changed();
  }

  async #endOf(run: Run, outcome: number | "lost", endedAt: number): Promise<End> {
    const [folder, { closed }, at] = [this.folderOf(run), this.#context, Math.max(endedAt, run.startedAt)];
    if (outcome === "lost" && !(run.stop && at >= run.stop.killAt)) {
      const message = "The process is gone and has left no exit code; the machine may have restarted";
      return { code: 137, reason: "ContainerStatusUnknown", message, at };
    }
    const code = outcome === "lost" ? 137 : outcome;
    await drained(folder, closed).catch((error: unknown) => this.#pod.warn(error));
    let message = this.#pod.files.terminationMessage(this.spec, run.launch);
    if (!message && code !== 0 && this.spec.terminationMessagePolicy === "FallbackToLogsOnError")
      message = await lastLines(folder, closed).catch(() => undefined);
    return { code, reason: code === 0 ? "Completed" : "Error", message: message || run.stop?.fault, at };
  }

  async #runHookAndProbes(running: RunningContainer, signal: AbortSignal): Promise<void> {
    if (await runPostStart(running, signal)) await runProbes(running, signal);
  }

  #running(run: Run, launch: Launch, life: AbortSignal): RunningContainer {
    const fail = (fault: string, grace = this.#pod.order.pod.spec.terminationGracePeriodSeconds ?? 30): void =>
      this.stop(Date.now() + grace * 1000, fault);
    return { container: this.spec, launch, run, life, fail, changed: () => this.#changed() };
  }

  #changed(): void {
    this.#background(this.#pod.save());
    this.#pod.requeue();
  }

  #background(work: Promise<unknown>): void {
    work.catch((error: unknown) => this.#pod.warn(error));
  }
}
