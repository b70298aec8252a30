import { setTimeout as sleep } from "node:timers/promises";
import { attempt } from "../bed/commands.ts";
import { freePort } from "../bed/ports.ts";
import type { Cluster } from "./cluster.ts";
import { kubeconfigOf } from "./peered-accounts.ts";
import { isReady } from "./pods.ts";
import { TwinletProcess } from "./twinlet.ts";

const pollMs = 250;
const restartPauseMs = 1000;
const probeScript = `
  const ask = () => http.get(process.argv[1], (reply) => reply.resume().statusCode === 200 && process.exit(0));
  setInterval(() => ask().on("error", () => {}), 100);
  setTimeout(() => process.exit(1), 5000);`;

interface Run {
  node: string;
  pod: string;
  process: TwinletProcess;
  args: string[];
  env: Record<string, string>;
  startedAt: number;
  /** Of the readiness probe. */
  url?: string;
  probing?: Promise<unknown>;
  /** The last process that passed the probe. */
  readyPid?: number;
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
      run.startedAt = Date.now();
      process.spawn(this.#cluster.bed, run.args, run.env);
    }
    const ready = process.isRunning && (!run.url || run.readyPid === process.pid);
    if (process.isRunning && !ready) run.probing ??= this.#probe(run).finally(() => (run.probing = undefined));
    if (ready === isReady(pod)) return;
    const condition = { type: "Ready", status: ready ? "True" : "False", lastTransitionTime: new Date().toISOString() };
    const status = { phase: "Running", conditions: [condition] };
    await this.#cluster.in(pod.metadata.namespace).patch("pods", `${run.pod}/status`, { status }, "strategic");
  }

  /** The port is open only inside the bed, so this takes a process. */
  async #probe(run: Run) {
    const { pid } = run.process;
    const { code } = await attempt(this.#cluster.bed.inside([process.execPath, "-e", probeScript, run.url!]));
    if (code === 0) run.readyPid = pid;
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
    const probe = container.readinessProbe?.httpGet;
    let url: string | undefined;
    for (const arg of container.args) {
      const expanded = arg.replace(/\$\((\w+)\)/g, (whole, name) => env[name] ?? whole);
      const [, beforePort] = /^(--listen-port=|--(?:health|metrics)-address=.*:)\d+$/.exec(expanded) ?? [];
      const port = beforePort && (await freePort());
      args.push(port ? `${beforePort}${port}` : expanded);
      if (probe && arg.startsWith("--health-address")) url = `http://127.0.0.1:${port}${probe.path}`;
    }
    args.push(...this.#flags);

    const run = {
      node: env.VIRTUALNODE_NAME,
      pod: name,
      process: new TwinletProcess(),
      args,
      env,
      startedAt: 0,
      url,
    };
    this.#current.set(uid, run);
    this.#all.push(run);
    return run;
  }
}

function agentContainer(pod) {
  return pod.spec.containers.find((container) => container.name === "virtual-kubelet");
}
