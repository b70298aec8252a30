import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../bed/ports.ts";
import type { Cluster } from "./cluster.ts";
import { kubeconfigOf } from "./peered-accounts.ts";
import { isReady } from "./pods.ts";
import { TwinletProcess } from "./twinlet.ts";

const pollMs = 250;
const restartPauseMs = 1000;

interface Run {
  node: string;
  pod: string;
  process: TwinletProcess;
  args: string[];
  env: Record<string, string>;
  startedAt: number;
  /** Where the current process's output begins. */
  firstLine: number;
}

/** Plays the kubelet for the pods of the Deployments `vk-*`, which no node of the consumer would take. */
export class AgentRunner {
  #cluster: Cluster;
  #flags: string[];
  /** By the pod's UID. */
  #current = new Map<string, Run>();
  #all: Run[] = [];
  #held = new Set<string>();
  #trouble = new Set<string>();
  #isStopped = false;
  #loop: Promise<void>;

  constructor(cluster: Cluster, flags: string[] = []) {
    this.#cluster = cluster;
    this.#flags = flags;
    this.#loop = this.#run();
  }

  /** The processes of this VirtualNode that run now. */
  running(node: string) {
    return this.#all.filter((run) => run.node === node && run.process.isRunning).map((run) => run.process);
  }

  /** All that its agents have said, past ones too. */
  output(node: string) {
    return this.#all.flatMap((run) => (run.node === node ? run.process.lines : [])).join("\n");
  }

  /** A crash, after which it is started again. */
  async kill(node: string) {
    await Promise.all(this.running(node).map((process) => process.end("SIGKILL")));
  }

  /** Stops it, or keeps it from ever starting, until `release`. Its pod is not Ready meanwhile. */
  async hold(node: string) {
    this.#held.add(node);
    await Promise.all(this.running(node).map((process) => process.end("SIGTERM")));
  }

  release(node: string) {
    this.#held.delete(node);
  }

  printLogs() {
    for (const { pod, process } of this.#all.slice(-6))
      console.error(`Log of ${pod}:\n${process.lines.slice(-60).join("\n")}`);
    if (this.#trouble.size > 0) console.error(`While running agents:\n${[...this.#trouble].join("\n")}`);
  }

  async dispose() {
    this.#isStopped = true;
    await this.#loop;
    await Promise.all(this.#all.map(({ process }) => process.end("SIGKILL")));
  }

  async #run() {
    // Pods go, and API servers are stopped, at any moment: the next round tries again.
    const note = (error: unknown) => void this.#trouble.add(String(error));
    for (; !this.#isStopped; await sleep(pollMs)) {
      const unscheduled = await this.#cluster.list("pods", { fieldSelector: "spec.nodeName=" }).catch(note);
      if (!unscheduled) continue;
      const pods = unscheduled.filter((pod) => pod.metadata.name.startsWith("vk-") && agentContainer(pod));
      for (const [uid, { process }] of this.#current) {
        if (pods.some((pod) => pod.metadata.uid === uid)) continue;
        this.#current.delete(uid);
        void process.end("SIGTERM");
      }
      await Promise.all(pods.map((pod) => this.#tend(pod).catch(note)));
    }
  }

  async #tend(pod) {
    const run = this.#current.get(pod.metadata.uid) ?? (await this.#admit(pod));
    const { process } = run;
    if (!process.isRunning && !this.#held.has(run.node) && Date.now() > run.startedAt + restartPauseMs) {
      Object.assign(run, { startedAt: Date.now(), firstLine: process.lines.length });
      process.spawn(this.#cluster.bed, run.args, run.env);
    }
    const ready =
      process.isRunning && process.lines.slice(run.firstLine).some((line) => /leading|standing by/.test(line));
    if (ready === isReady(pod)) return;
    const condition = { type: "Ready", status: ready ? "True" : "False", lastTransitionTime: new Date().toISOString() };
    const status = { phase: "Running", conditions: [condition] };
    await this.#cluster.in(pod.metadata.namespace).patch("pods", `${run.pod}/status`, { status }, "strategic");
  }

  async #admit(pod) {
    const { name, namespace, uid } = pod.metadata;
    const container = agentContainer(pod);
    const fields = {
      "metadata.name": name,
      "metadata.namespace": namespace,
      "status.podIP": this.#cluster.bed.hostAddress,
    };
    const env: Record<string, string> = {};
    for (const { name, value, valueFrom } of container.env ?? [])
      env[name] = value ?? fields[valueFrom?.fieldRef?.fieldPath] ?? "";
    env.KUBECONFIG = await kubeconfigOf(this.#cluster, namespace, pod.spec.serviceAccountName);

    const args = ["agent"];
    for (const arg of container.args) {
      const expanded = arg.replace(/\$\((\w+)\)/g, (whole, name) => env[name] ?? whole);
      const [, beforePort] = /^(--listen-port=|--(?:health|metrics)-address=.*:)\d+$/.exec(expanded) ?? [];
      args.push(beforePort ? `${beforePort}${await freePort()}` : expanded);
    }
    // With many tests on few cores, an agent can go without CPU for longer than the usual deadline.
    args.push("--vk-lease-duration=60s", "--vk-lease-renew-interval=50s", ...this.#flags);

    const run = {
      node: env.VIRTUALNODE_NAME,
      pod: name,
      process: new TwinletProcess(),
      args,
      env,
      startedAt: 0,
      firstLine: 0,
    };
    this.#current.set(uid, run);
    this.#all.push(run);
    return run;
  }
}

function agentContainer(pod) {
  return pod.spec.containers.find((container) => container.name === "virtual-kubelet");
}
