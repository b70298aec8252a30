import { digest, keyOf } from "../../src/kube/objects.ts";
import { messageOf } from "../../src/util/errors.ts";
import { longestTimerMs } from "../../src/util/time.ts";
import type { Order, Reporter } from "../grpc/sdk/plugin.ts";
import { ContainerRunner, type ParentPod } from "./container.ts";
import type { ProviderContext } from "./context.ts";
import { PodFiles } from "./pod-files.ts";
import type { Progress } from "./records.ts";
import { containersOf } from "./spec.ts";
import { isOver, startable, statusOf } from "./status.ts";

/** Runs one pod. It decides from the persisted records only, so a restart of the provider is no special case. */
export class PodRunner implements ParentPod {
  order: Order;
  files: PodFiles;
  readonly containers: ContainerRunner[];
  readonly #context: ProviderContext;
  readonly #report: Reporter;
  readonly #progress: Progress;
  #volumes: { fault: string | undefined; retryAt: number } | undefined;
  #reported = "";
  #timer: { at: number; handle: NodeJS.Timeout } | undefined;
  #written: Promise<void> = Promise.resolve();
  #nextSave: Promise<void> | undefined;
  #removal: Promise<void> | undefined;

  constructor(context: ProviderContext, report: Reporter, order: Order, progress?: Progress) {
    this.#context = context;
    this.#report = report;
    this.order = order;
    this.files = new PodFiles(context, order);
    this.#progress = progress ?? { startedAt: Date.now(), containers: [] };
    const records = this.#progress.containers;
    this.containers = containersOf(order.pod).map(({ spec, role }) => {
      const found = records.find(({ name }) => name === spec.name);
      const record = found ?? { name: spec.name, restarts: 0, crashes: 0 };
      if (!found) records.push(record);
      return new ContainerRunner(context, this, spec, role, record);
    });
  }

  /** Reports the pod as it is recorded, and goes on from there. */
  begin(): void {
    for (const container of this.containers) container.adopt();
    this.#publish();
    this.requeue();
  }

  async update(order: Order): Promise<void> {
    if (this.#removal || digest(order) === digest(this.order)) return;
    await this.#write("order.json", () => order);
    this.order = order;
    this.files = new PodFiles(this.#context, order);
    this.#volumes = undefined;
    for (const { spec } of containersOf(order.pod))
      this.containers.find((each) => each.spec.name === spec.name)?.update(spec);
    this.#reconcile();
  }

  async delete(graceSeconds: number): Promise<void> {
    this.#progress.deleted = true;
    this.#progress.killAt = Math.min(this.#progress.killAt ?? Infinity, Date.now() + graceSeconds * 1000);
    // A full disk must not keep a pod from being deleted, since that may free the space.
    await this.save().catch((error: unknown) => this.warn(error));
    this.requeue();
  }

  save(): Promise<void> {
    return (this.#nextSave ??= this.#write("progress.json", () => {
      this.#nextSave = undefined;
      return this.#progress;
    }));
  }

  requeue(at: number = Date.now()): void {
    if (this.#context.closed.aborted || (this.#timer && this.#timer.at <= at)) return;
    clearTimeout(this.#timer?.handle);
    const onTimer = (): void => {
      this.#timer = undefined;
      this.#reconcile();
    };
    this.#timer = { at, handle: setTimeout(onTimer, Math.min(Math.max(0, at - Date.now()), longestTimerMs)) };
  }

  warn(error: unknown): void {
    this.#context.log.warn({ pod: keyOf(this.order.ref) }, messageOf(error));
  }

  /** Call once the context has closed. */
  async settle(): Promise<void> {
    clearTimeout(this.#timer?.handle);
    await Promise.all(this.containers.map(({ settled }) => settled));
    await this.#written;
    await this.#removal;
  }

  #write(name: "order.json" | "progress.json", value: () => unknown): Promise<void> {
    const { state, closed } = this.#context;
    const writing = this.#written.then(() => {
      const text = JSON.stringify(value());
      // After closing, another provider may hold the state folder. Only a start that is under way still writes.
      if (closed.aborted && !this.containers.some(({ isStarting }) => isStarting)) return undefined;
      return this.#removal ? undefined : state.write(this.order.ref, name, text);
    });
    this.#written = writing.catch(() => {});
    return writing;
  }

  #reconcile(): void {
    if (this.#removal || this.#context.closed.aborted) return;
    try {
      const progress = this.#progress;
      if (progress.killAt === undefined && isOver(this.containers)) {
        progress.killAt = Date.now() + (this.order.pod.spec.terminationGracePeriodSeconds ?? 30) * 1000;
        this.save().catch((error: unknown) => this.warn(error));
      }
      const isActive = this.containers.some((each) => each.isActive);
      if (isActive || progress.killAt === undefined) this.#fillVolumes();
      for (const container of this.containers) container.continueStop();
      if (progress.killAt === undefined) this.#advance();
      else this.#stop(progress.killAt);
      // A run is reported only once it is on disk. The pod is reconciled again when a start has finished.
      if (!this.containers.some(({ isStarting }) => isStarting)) this.#publish();
      if (progress.deleted && !isActive) this.#removal = this.#remove();
    } catch (error) {
      this.warn(error);
      this.requeue(Date.now() + 1000);
    }
  }

  #fillVolumes(): void {
    if (!this.#volumes || (this.#volumes.fault && Date.now() >= this.#volumes.retryAt))
      this.#volumes = { fault: this.files.fillVolumes(), retryAt: Date.now() + this.#context.backoff.firstMs };
    if (this.#volumes.fault) this.requeue(this.#volumes.retryAt);
  }

  /** Only the first start waits for the volumes. Later they keep the files that they had. */
  #volumeFault(): string | undefined {
    return this.containers.some(({ record }) => record.run ?? record.previous) ? undefined : this.#volumes?.fault;
  }

  #advance(): void {
    if (this.order.held || this.#volumeFault()) return;
    if (this.containers.some(({ isStarting }) => isStarting)) return;
    for (const container of startable(this.containers)) container.keepRunning();
  }

  /** Sidecars go last, in the reverse of their order, unless time is up. */
  #stop(killAt: number): void {
    const active = this.containers.filter(({ isActive }) => isActive);
    const first = active.filter(({ role }) => role !== "sidecar");
    const due = Date.now() >= killAt ? active : first.length > 0 ? first : active.slice(-1);
    for (const container of due) container.stop(killAt);
    if (due.length < active.length) this.requeue(killAt);
  }

  #publish(): void {
    const status = statusOf(this.order.pod, this.#progress, this.containers, this.#volumeFault());
    const text = JSON.stringify(status);
    if (text !== this.#reported) this.#report.status(this.order.ref, status);
    this.#reported = text;
  }

  async #remove(): Promise<void> {
    await this.#written;
    try {
      this.#context.state.remove(this.order.ref);
      this.#report.removed(this.order.ref);
    } catch (error) {
      this.warn(error);
      this.#removal = undefined;
      this.requeue(Date.now() + 1000);
    }
  }
}
