import { once } from "node:events";
import { statfsSync } from "node:fs";
import { availableParallelism, totalmem } from "node:os";
import type { Duplex } from "node:stream";
import { messageOf } from "../../src/util/errors.ts";
import type { Log } from "../../src/util/log.ts";
import { childOf, onAbort } from "../../src/util/signals.ts";
import {
  NotFound,
  Refusal,
  type ContainerUsage,
  type Description,
  type LogOptions,
  type Order,
  type PodRef,
  type Provider,
  type Reporter,
  type Terminal,
} from "../grpc/sdk/plugin.ts";
import type { ContainerRunner } from "./container.ts";
import type { ProviderContext } from "./context.ts";
import { execute } from "./exec.ts";
import { connectToLoopback } from "./handlers.ts";
import { readLog, tailPosition } from "./log-files.ts";
import { PodRunner } from "./pod.ts";
import { refusalOf, type Policy } from "./refusals.ts";
import { kubeletBackoff, ownerOf, type Backoff } from "./spec.ts";
import { podId, State } from "./state.ts";
import { Meter } from "./usage.ts";

export interface ProcessOptions {
  readonly stateDir: string;
  readonly namespaces: readonly string[];
  readonly allowRoot: boolean;
  /** The PATH of a container that sets none. */
  readonly path: string;
  readonly maxPods: number;
  readonly logFileBytes: number;
  readonly log: Log;
  readonly backoff?: Backoff;
}

const goArchitectures: Record<string, string> = { x64: "amd64", ia32: "386", ppc64: "ppc64le" };

/** Runs each container's command as a process group on this machine. Creating one locks the state folder. */
export class ProcessProvider implements Provider {
  readonly #context: ProviderContext;
  readonly #policy: Policy;
  readonly #closing = new AbortController();
  readonly #pods = new Map<string, PodRunner>();
  readonly #meter = new Meter();
  #report: Reporter | undefined;

  constructor({ stateDir, namespaces, allowRoot, maxPods, backoff = kubeletBackoff, ...rest }: ProcessOptions) {
    const state = new State(stateDir, rest.log);
    const self = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
    const { blocks, bsize } = statfsSync(state.path);
    const capacity = {
      cpu: String(availableParallelism()),
      memory: `${Math.floor(Math.min(totalmem(), process.constrainedMemory() || Infinity) / 1024)}Ki`,
      "ephemeral-storage": `${Math.floor((blocks * bsize) / 1024)}Ki`,
      pods: String(maxPods),
    };
    this.#policy = { namespaces, allowRoot, self };
    this.#context = { ...rest, state, self, capacity, backoff, closed: this.#closing.signal };
  }

  describe(): Description {
    return {
      name: "process",
      capacity: this.#context.capacity,
      namespaces: this.#policy.namespaces,
      operatingSystem: process.platform,
      architecture: goArchitectures[process.arch] ?? process.arch,
    };
  }

  start(report: Reporter): void {
    this.#report = {
      status: (ref, status) => report.status(ref, status),
      removed: (ref) => {
        this.#pods.delete(podId(ref));
        report.removed(ref);
      },
    };
    for (const { order, progress } of this.#context.state.load()) {
      // The flags may have changed. What runs is still watched and can be deleted, but nothing more is started.
      const refusal = refusalOf(order.pod, order.ref.namespace, this.#policy);
      const pod = new PodRunner(this.#context, this.#report, refusal ? { ...order, held: true } : order, progress);
      if (refusal) pod.warn(`nothing more of this pod is started: ${refusal}`);
      this.#pods.set(podId(order.ref), pod);
      pod.begin();
    }
  }

  async ensurePod(order: Order): Promise<void> {
    if (!this.#report || this.#closing.signal.aborted) throw new Error("the provider is not running");
    const { ref, pod } = order;
    const refusal = refusalOf(pod, ref.namespace, this.#policy);
    if (refusal) throw new Refusal(refusal);
    const known = this.#pods.get(podId(ref));
    if (known) return known.update(order);
    const { state, self } = this.#context;
    state.makeFolder(ref, !!ownerOf(pod, self));
    await state.write(ref, "order.json", JSON.stringify(order));
    const runner = new PodRunner(this.#context, this.#report, order);
    this.#pods.set(podId(ref), runner);
    runner.begin();
  }

  async deletePod(ref: PodRef, graceSeconds: number): Promise<void> {
    await this.#pods.get(podId(ref))?.delete(graceSeconds);
  }

  async logs(ref: PodRef, options: LogOptions, signal: AbortSignal): Promise<AsyncIterable<Uint8Array>> {
    const container = this.#container(ref, options.container);
    const { run: latest, previous } = container.record;
    // During a back-off the status shows the latest run as the last state, so that is the previous one too.
    const run = options.previous && !(latest?.end && container.waiting) ? previous : latest;
    const which = `container "${options.container}" in pod "${ref.name}"`;
    if (!run)
      throw new Refusal(options.previous ? `previous terminated ${which} not found` : `${which} is waiting to start`);
    const folder = container.folderOf(run);
    const from = options.tailLines === undefined ? { number: 0, offset: 0 } : tailPosition(folder, options.tailLines);
    const hasMore = (): boolean => options.follow && container.record.run === run && !run.end;
    return readLog(folder, from, options, hasMore, signal);
  }

  async exec(ref: PodRef, terminal: Terminal, signal: AbortSignal): Promise<{ exit: Promise<number> }> {
    const { record, life } = this.#running(ref, terminal);
    if (!life || !record.run?.launch) throw new Refusal(`container "${terminal.container}" is not running`);
    const session = childOf(life);
    const release = onAbort(signal, () => session.abort());
    const end = (): void => {
      release();
      session.abort();
    };
    try {
      const { exit } = await execute(terminal.command, record.run.launch, terminal, session.signal);
      return { exit: exit.finally(end) };
    } catch (error) {
      end();
      throw new Refusal(messageOf(error));
    }
  }

  /** Output only, from now on. The log keeps the two streams as one. */
  async attach(ref: PodRef, terminal: Terminal, signal: AbortSignal): Promise<{ exit: Promise<number> }> {
    const { run } = this.#running(ref, terminal).record;
    if (terminal.stdin) throw new Refusal("a process pod has no standard input to attach to; leave out -i");
    const options = { container: terminal.container, follow: true, previous: false, timestamps: false, tailLines: 0 };
    const [output, sink] = [await this.logs(ref, options, signal), terminal.stdout ?? terminal.stderr];
    const copy = async (): Promise<number> => {
      for await (const bytes of output)
        if (sink && !sink.write(bytes)) await once(sink, "drain", { signal }).catch(() => {});
      return run?.end?.code ?? 0;
    };
    return { exit: copy() };
  }

  /** All pods share the machine's ports, so a pod gets only those that it declares. */
  async portForward(ref: PodRef, port: number, signal: AbortSignal): Promise<Duplex> {
    const declaring = this.#pod(ref).containers.filter(({ spec }) =>
      spec.ports?.some(({ containerPort, protocol = "TCP" }) => containerPort === port && protocol === "TCP"),
    );
    if (declaring.length === 0)
      throw new Refusal(`the pod does not declare port ${port}; list it as a containerPort to forward to it`);
    if (!declaring.some(({ life }) => life)) throw new Refusal(`the container with port ${port} is not running`);
    return connectToLoopback(port, signal).catch((error: unknown) => {
      throw new Refusal(`cannot connect to port ${port}: ${messageOf(error)}`);
    });
  }

  async usage(node: string): Promise<ContainerUsage[]> {
    return this.#meter.measure([...this.#pods.values()].filter(({ order }) => order.ref.node === node));
  }

  /** Unlocks the state folder. The pods keep running. */
  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all(Array.from(this.#pods.values(), (pod) => pod.settle()));
    await this.#context.state.close();
  }

  #pod(ref: PodRef): PodRunner {
    const pod = this.#pods.get(podId(ref));
    if (!pod) throw new NotFound(`pod "${ref.name}" is not known to the process provider`);
    const { namespace } = pod.order.ref;
    if (!this.#policy.namespaces.includes(namespace))
      throw new Refusal(`the namespace ${namespace} is no longer served`);
    return pod;
  }

  #container(ref: PodRef, name: string): ContainerRunner {
    const container = this.#pod(ref).containers.find(({ spec }) => spec.name === name);
    if (!container) throw new NotFound(`pod "${ref.name}" has no container "${name}"`);
    return container;
  }

  #running(ref: PodRef, { container: name, tty }: Terminal): ContainerRunner {
    const container = this.#container(ref, name);
    const refusal = refusalOf(this.#pod(ref).order.pod, ref.namespace, this.#policy);
    if (refusal) throw new Refusal(refusal);
    if (tty) throw new Refusal("a terminal is not supported by the process provider; leave out -t");
    if (!container.life) throw new Refusal(`container "${name}" is not running`);
    return container;
  }
}
