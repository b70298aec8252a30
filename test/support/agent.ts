import { mkdirSync, rmSync } from "node:fs";
import { afterAll, beforeAll, beforeEach, type TestContext } from "vitest";
import { freePort } from "../bed/ports.ts";
import * as shared from "./beds.ts";
import type { Cluster } from "./cluster.ts";
import { eventually, eventuallySucceeds, Hopeless } from "./eventually.ts";
import { Identity, shippedRole } from "./identity.ts";
import { Link } from "./link.ts";
import { uniqueName } from "./names.ts";
import { aPod, isReady, type PodOptions } from "./pods.ts";
import { TwinletProcess } from "./twinlet.ts";

export interface AgentOptions {
  /** How many pairs of home and twin namespace to make and map. */
  namespaces?: number;
  /** Added to the usual ones. */
  flags?: string[];
  env?: Record<string, string>;
  /** False leaves out `--map` and `--foreign-kubeconfig`, for an agent that reads them from a VirtualNode. */
  direct?: boolean;
  /** Puts a Link in front of each API server. Only on the shared bed. */
  cuttable?: boolean;
  /** False prepares all but the process, so the test can arrange things before `agent.start()`. */
  start?: boolean;
  /** From `startPrivateBed`. */
  clusters?: { consumer: Cluster; provider: Cluster };
}

/** An agent for one test. When the test ends, so do the agent, its Node and its workloads. */
export async function startAgent(context: TestContext, options?: AgentOptions) {
  const agent = new Agent(options);
  context.onTestFinished(() => agent.dispose());
  context.onTestFailed(() => agent.printLog());
  await agent.setUp();
  return agent;
}

/** An agent for all the tests of a file or a `describe` block. Call it outside the tests. */
export function useAgent(options?: AgentOptions) {
  const agent = new Agent(options);
  beforeAll(() => agent.setUp());
  beforeEach(({ onTestFailed }) => onTestFailed(() => agent.printLog()));
  afterAll(() => agent.dispose());
  return agent;
}

/** A virtual node with namespaces of its own, and only the rights that manifests/rbac grants. */
export class Agent {
  readonly nodeName = uniqueName("node");
  readonly namespaces: { home: Cluster; twin: Cluster }[];
  /** The first pair of namespaces. */
  readonly home: Cluster;
  readonly twin: Cluster;
  readonly identities: { consumer: Identity; provider: Identity };
  readonly kubeconfigs: { consumer: string; provider: string };
  readonly process = new TwinletProcess();
  /** With `cuttable`. */
  links?: { consumer: Link; provider: Link };
  port = 0;
  #options: AgentOptions;
  #clusters: { consumer: Cluster; provider: Cluster };
  #folder: string;
  #standbys: TwinletProcess[] = [];

  constructor(options: AgentOptions = {}) {
    const { consumer, provider } = options.clusters ?? shared;
    this.#options = options;
    this.#clusters = { consumer, provider };
    this.#folder = consumer.bed.path("agents", this.nodeName);
    this.namespaces = Array.from({ length: options.namespaces ?? 1 }, (_, index) => ({
      home: consumer.in(`${this.nodeName}-home-${index}`),
      twin: provider.in(`${this.nodeName}-twin-${index}`),
    }));
    this.home = this.namespaces[0]?.home;
    this.twin = this.namespaces[0]?.twin;
    this.identities = {
      consumer: new Identity(consumer, this.nodeName),
      provider: new Identity(provider, this.nodeName),
    };
    this.kubeconfigs = { consumer: `${this.#folder}/consumer.yaml`, provider: `${this.#folder}/provider.yaml` };
  }

  /** Its name in both audit logs. */
  get user() {
    return this.identities.consumer.user;
  }

  /** Its JSON log lines, parsed. */
  get logs() {
    return this.process.lines.filter((line) => line.startsWith("{")).map((line) => JSON.parse(line));
  }

  get output() {
    return this.process.lines.join("\n");
  }

  /** A pod that kube-scheduler will place on this node. */
  pod(name: string, options?: PodOptions) {
    return aPod(name, { node: this.nodeName, ...options });
  }

  /** Creates such a pod in the first namespace, and returns it once it is Ready at home. */
  async runPod(name: string, options?: PodOptions) {
    await this.home.create(this.pod(name, options));
    return this.home.waitFor("pods", name, isReady);
  }

  node() {
    return this.#clusters.consumer.get("nodes", this.nodeName);
  }

  /** Unless `wait` is false, returns once this very process has renewed the Lease and the Node is Ready. */
  async start({ flags = this.#options.flags ?? [], env = this.#options.env, wait = true } = {}) {
    const earlierRenewal = await this.#lastRenewal();
    this.process.spawn(this.#clusters.consumer.bed, ["agent", ...this.#usualFlags(), ...flags], env);
    if (!wait) return;
    await eventuallySucceeds(async () => {
      if (!this.process.isRunning) throw new Hopeless(`the agent exited:\n${this.output}`);
      if ((await this.#lastRenewal()) !== earlierRenewal && isReady(await this.node())) return;
      throw new Error(`${this.nodeName} is not Ready with a fresh Lease. The agent said:\n${this.output}`);
    });
  }

  /** Starts another replica on a port of its own, and returns once it has found the Lease taken. */
  async addStandby(flags = this.#options.flags ?? []) {
    const [process, port] = [new TwinletProcess(), await freePort()];
    this.#standbys.push(process);
    process.spawn(this.#clusters.consumer.bed, ["agent", ...this.#usualFlags(), `--listen-port=${port}`, ...flags]);
    await eventually(() => {
      if (!process.isRunning) throw new Hopeless(`the standby exited:\n${process.lines.join("\n")}`);
      return process.lines.some((line) => line.includes("standing by"));
    });
    return { process, port };
  }

  /** Sends SIGTERM and returns the exit code. */
  stop() {
    return this.process.end("SIGTERM");
  }

  async kill() {
    await this.process.end("SIGKILL");
  }

  async restart(options?: Parameters<Agent["start"]>[0]) {
    await this.stop();
    await this.start(options);
  }

  printLog() {
    console.error(`Log of the agent of ${this.nodeName}:\n${this.process.lines.slice(-200).join("\n")}`);
    for (const { lines } of this.#standbys) console.error(`Log of a standby:\n${lines.slice(-200).join("\n")}`);
  }

  async setUp() {
    const { consumer, provider } = this.#clusters;
    const { identities } = this;
    await Promise.all([identities.consumer.create(), identities.provider.create()]);
    const providerRole = shippedRole("agent-provider.yaml", "Role", "twinlet-agent");
    await Promise.all([
      identities.consumer.grant(shippedRole("agent-consumer.yaml", "ClusterRole", "twinlet-agent")),
      ...this.namespaces.map(async ({ home, twin }) => {
        await Promise.all([consumer.createNamespace(home.namespace), provider.createNamespace(twin.namespace)]);
        await identities.provider.grant(providerRole, twin.namespace);
      }),
    ]);
    if (this.#options.cuttable) this.links = { consumer: await Link.to(consumer), provider: await Link.to(provider) };
    mkdirSync(this.#folder, { recursive: true });
    await identities.consumer.writeKubeconfig(this.kubeconfigs.consumer, this.links?.consumer.server);
    await identities.provider.writeKubeconfig(this.kubeconfigs.provider, this.links?.provider.server);
    this.port = await freePort();
    if (this.#options.start ?? true) await this.start();
  }

  async dispose() {
    await Promise.all(this.#standbys.map((standby) => standby.end("SIGKILL")));
    await this.kill();
    for (const link of Object.values(this.links ?? {})) link.close();
    // A private bed is about to go as a whole, and its servers may be down.
    if (this.#options.clusters) return;
    const { consumer, provider } = this.#clusters;
    await Promise.all([
      ...this.namespaces.flatMap(({ home, twin }) => [
        consumer.emptyNamespace(home.namespace),
        provider.emptyNamespace(twin.namespace),
      ]),
      consumer.delete("nodes", this.nodeName),
      ...["kube-node-lease", "default"].map((namespace) => consumer.in(namespace).delete("leases", this.nodeName)),
      ...Object.values(this.identities).map((identity) => identity.delete()),
    ]);
    rmSync(this.#folder, { recursive: true, force: true });
  }

  #usualFlags() {
    const map = this.namespaces.map(({ home, twin }) => `${home.namespace}=${twin.namespace}`).join(",");
    return [
      ["--home-kubeconfig", this.kubeconfigs.consumer],
      ["--nodename", this.nodeName],
      (this.#options.direct ?? true) ? ["--foreign-kubeconfig", this.kubeconfigs.provider, "--map", map] : [],
      ["--node-ip", this.#clusters.consumer.bed.hostAddress],
      ["--listen-port", String(this.port)],
    ].flat();
  }

  async #lastRenewal() {
    return (await this.#clusters.consumer.in("kube-node-lease").get("leases", this.nodeName))?.spec.renewTime;
  }
}
