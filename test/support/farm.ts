import { writeFileSync } from "node:fs";
import type { TestContext } from "vitest";
import { stringify } from "yaml";
import { machineRules } from "../../src/api/permissions.ts";
import { startAgent, type Agent } from "./agent.ts";
import type { PrivateBed } from "./beds.ts";
import type { Cluster } from "./cluster.ts";
import { eventually } from "./eventually.ts";
import { aDeployment, isReady, virtualNodeToleration, type PodOptions } from "./pods.ts";

export interface MachineOptions {
  labels?: Record<string, string>;
  taints?: object[];
  allocatable?: Record<string, string>;
}

export interface FarmOptions {
  /** By a short name. They are amd64 with 8 CPUs, unless they say otherwise. */
  machines: Record<string, MachineOptions>;
  flags?: string[];
  /** Lets the agent read the provider's nodes and devices. */
  readsNodes?: boolean;
  /** The agent's configuration file. */
  config?: object;
  /** Of the twin namespace. */
  quota?: Record<string, string>;
  namespaces?: number;
  /** False leaves the start to `farm.start()`. */
  start?: boolean;
}

export const gpuTaint = { key: "nvidia.com/gpu", value: "present", effect: "NoSchedule" };

/** Two architectures, a tainted GPU pool and a control-plane node. The arm64 machine is by far the emptiest. */
export const unlikeMachines: Record<string, MachineOptions> = {
  "cpu-1": { labels: { pool: "cpu", rack: "1", "example.com/disk": "ssd" } },
  "cpu-2": { labels: { pool: "cpu", rack: "2", "example.com/disk": "ssd" } },
  arm: { labels: { pool: "arm", "kubernetes.io/arch": "arm64" }, allocatable: { cpu: "512", memory: "2Ti" } },
  gpu: { labels: { pool: "GPU_A100", model: "a100" }, taints: [gpuTaint], allocatable: { "nvidia.com/gpu": "4" } },
  control: {
    labels: { pool: "system" },
    taints: [{ key: "node-role.kubernetes.io/control-plane", effect: "NoSchedule" }],
  },
};

export function aQuota(hard: Record<string, string>) {
  return { apiVersion: "v1", kind: "ResourceQuota", metadata: { name: "share" }, spec: { hard } };
}

/** An agent whose twins can use only the machines made here, so that tests can share a simulated bed. */
export async function startFarm(context: TestContext, clusters: PrivateBed, options: FarmOptions) {
  const agent = await startAgent(context, { clusters, start: false, namespaces: options.namespaces });
  const farm = new Farm(agent, clusters, options);
  await farm.setUp();
  if (options.start ?? true) await farm.start();
  return farm;
}

export class Farm {
  readonly agent: Agent;
  readonly home: Cluster;
  readonly twin: Cluster;
  readonly #clusters: PrivateBed;
  readonly #options: FarmOptions;

  constructor(agent: Agent, clusters: PrivateBed, options: FarmOptions) {
    [this.agent, this.home, this.twin] = [agent, agent.home, agent.twin];
    this.#clusters = clusters;
    this.#options = options;
  }

  async setUp() {
    const { machines, readsNodes, config = {}, quota } = this.#options;
    await Promise.all(Object.entries(machines).map(([name, each]) => this.addMachine(name, each)));
    if (readsNodes) await letReadNodes(this.agent);
    if (quota) await this.setQuota(quota);
    this.configure(config);
  }

  /** Returns once the scheduler may use the agent's own node. */
  async start(flags = this.#options.flags ?? []) {
    const usual = [`--remote-node-selector=farm=${this.agent.nodeName}`, `--config=${this.#configFile}`];
    await this.agent.start({ flags: [...usual, "--node-lease-duration=20s", ...flags] });
    await this.openNode();
  }

  configure(config: object) {
    writeFileSync(this.#configFile, stringify({ sync: {}, ...config }));
  }

  async setQuota(hard: Record<string, string>) {
    await this.twin.apply(aQuota(hard));
    await this.twin.waitFor("resourcequotas", "share", ({ status }) =>
      Object.keys(hard).every((key) => status.hard?.[key] === hard[key]),
    );
  }

  /** The name of a machine on the provider. */
  machine(name: string) {
    return `${name}.${this.agent.nodeName}`;
  }

  /** The name of a pool's node, or with no pool of the agent's own. */
  nodeName(pool?: string) {
    return pool ? `${this.agent.nodeName}-${pool}` : this.agent.nodeName;
  }

  async addMachine(short: string, { labels, taints, allocatable: own }: MachineOptions = {}) {
    const name = this.machine(short);
    const platform = { "kubernetes.io/os": "linux", "kubernetes.io/arch": "amd64" };
    const allocatable = { cpu: "8", memory: "32Gi", pods: "110", ...own };
    await this.#clusters.provider.create({
      apiVersion: "v1",
      kind: "Node",
      metadata: { name, labels: { "kubernetes.io/hostname": name, farm: this.agent.nodeName, ...platform, ...labels } },
      spec: { taints },
      status: { capacity: allocatable, allocatable },
    });
    await this.#clusters.provider.waitFor("nodes", name, isOpen);
  }

  /** Waits until the node is Ready, and has lost the taint that every new node gets. */
  openNode(pool?: string) {
    return this.#clusters.consumer.waitFor("nodes", this.nodeName(pool), isOpen);
  }

  /** A pod for a pool's node, or with no pool for the agent's own. */
  async run(name: string, options: PodOptions = {}, pool?: string) {
    await this.home.create(this.agent.pod(name, { ...options, node: this.nodeName(pool) }));
    await this.home.waitFor("pods", name, isReady);
    return this.twin.get("pods", name);
  }

  /** Pods that may run on these nodes of the consumer, and prefer the first. */
  among(nodes: string[], spec = {}) {
    const term = (values: string[]) => ({
      matchExpressions: [{ key: "kubernetes.io/hostname", operator: "In", values }],
    });
    const nodeAffinity = {
      requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [term(nodes)] },
      preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference: term(nodes.slice(0, 1)) }],
    };
    return { tolerations: [virtualNodeToleration], affinity: { nodeAffinity }, ...spec };
  }

  /** Creates a Deployment, and returns once all its pods are Ready. */
  async deploy(name: string, replicas: number, options: PodOptions) {
    await this.home.create(aDeployment(name, replicas, options));
    await eventually(async () => (await this.podsOf(name)).filter(isReady).length === replicas);
  }

  podsOf(app: string, cluster = this.home) {
    return cluster.list("pods", { labelSelector: `app=${app}` });
  }

  /** The short names of the machines that run an app's twins, sorted. */
  async machinesOf(app: string) {
    return (await this.podsOf(app, this.twin)).map(({ spec }) => spec.nodeName?.split(".")[0]).sort();
  }

  /** Waits for an event on the agent's own Node. */
  warns(words: string) {
    const events = this.#clusters.consumer.in("default");
    return eventually(async () =>
      (await events.events(this.nodeName())).some(({ message }) => message.includes(words)),
    );
  }

  get #configFile() {
    return `${this.agent.kubeconfigs.provider}.config`;
  }
}

export function letReadNodes(agent: Agent) {
  const role = { apiVersion: "rbac.authorization.k8s.io/v1", kind: "ClusterRole", metadata: { name: "machines" } };
  return agent.identities.provider.grant({ ...role, rules: machineRules() });
}

function isOpen(node): boolean {
  return isReady(node) && !node.spec.taints?.some(({ key }) => key.startsWith("node.kubernetes.io/"));
}
