import type { Bed } from "../bed/bed.ts";
import type { ClusterName } from "../bed/layout.ts";
import type { BedOptions } from "../bed/plan.ts";
import { startBed } from "../bed/start.ts";
import { Cluster } from "./cluster.ts";
import { credentialIn } from "./peered-accounts.ts";
import { AgentRunner } from "./peered-agents.ts";
import { installController, type ControllerReplica, type SideOptions } from "./peered-controller.ts";
import { twinletInside } from "./twinlet.ts";

export const consumerId = "wispy-firefly";
export const providerId = "cool-firefly";
export const thirdId = "calm-firefly";

export interface PeeredOptions {
  /** The shape is "simulated" unless given here. */
  bed?: BedOptions;
  consumer?: SideOptions;
  provider?: SideOptions;
  /** A second provider, which exists only if this is given. */
  third?: SideOptions;
  /** Added to every agent's. */
  agentFlags?: string[];
}

interface CliOptions {
  /** The cluster in $KUBECONFIG. */
  on?: ClusterName;
  input?: string;
}

/** A private bed with the control plane on each cluster. Nothing is peered yet. The fields are set by `setUp`. */
export class PeeredClusters {
  bed!: Bed;
  consumer!: Cluster;
  provider!: Cluster;
  third!: Cluster;
  agents!: AgentRunner;
  readonly ids: Record<ClusterName, string>;
  /** Each cluster's first replica, and all of them. */
  readonly controllers = {} as Record<ClusterName, ControllerReplica>;
  readonly replicas = {} as Record<ClusterName, ControllerReplica[]>;
  #options: PeeredOptions;
  #stopBed?: () => void;

  constructor(options: PeeredOptions = {}) {
    this.#options = options;
    this.ids = {
      consumer: options.consumer?.id ?? consumerId,
      provider: options.provider?.id ?? providerId,
      third: options.third?.id ?? thirdId,
    };
  }

  /** Runs the built executable as an administrator, and returns its output; throws if it fails. */
  async cli(args: string[], options?: CliOptions) {
    const { code, stdout, stderr } = await this.tryCli(args, options);
    if (code !== 0) throw new Error(`\`twinlet ${args.join(" ")}\` exited with ${code}:\n${stdout}${stderr}`);
    return stdout;
  }

  /** Gives `{ code, stdout, stderr }` instead of throwing. */
  tryCli(args: string[], { on = "consumer", input }: CliOptions = {}) {
    const env = { ...process.env, KUBECONFIG: this.bed.kubeconfig(on, "inside") };
    return twinletInside(this.bed, args, { env, input });
  }

  /** The flag that names the other cluster to the CLI. */
  remote(cluster: ClusterName = "provider") {
    return `--remote-kubeconfig=${this.bed.kubeconfig(cluster, "inside")}`;
  }

  /** `twinlet peer`, which ends with a Ready node. */
  peer(flags: string[] = [], provider: ClusterName = "provider") {
    return this.cli(["peer", this.remote(provider), ...flags]);
  }

  /** The consumer's namespace for a provider. */
  tenantAtHome(provider: ClusterName = "provider") {
    return this.consumer.in(`liqo-tenant-${this.ids[provider]}`);
  }

  /** A provider's namespace for the consumer. */
  tenantAway(provider: ClusterName = "provider") {
    return this[provider].in(`liqo-tenant-${this.ids.consumer}`);
  }

  /** The provider, with the rights of the kubeconfig in a Secret of the consumer's tenant namespace. */
  async withSecret(name: string, provider: ClusterName = "provider") {
    return this[provider].as(credentialIn(await this.tenantAtHome(provider).waitFor("secrets", name)));
  }

  /** Makes a namespace with a NamespaceOffloading, and returns once that is Ready. `twin` is on the provider. */
  async offload(name: string, spec = {}) {
    const home = await this.consumer.createNamespace(name);
    const metadata = { name: "offloading" };
    await home.create({ apiVersion: "offloading.liqo.io/v1beta1", kind: "NamespaceOffloading", metadata, spec });
    const isReady = ({ status }) => status?.offloadingPhase === "Ready";
    const { status } = await home.waitFor("namespaceoffloadings", "offloading", isReady);
    return { home, twin: this.provider.in(status.remoteNamespaceName) };
  }

  printLogs() {
    for (const { name, process } of Object.values(this.replicas).flat())
      console.error(`Log of ${name}:\n${process.lines.slice(-100).join("\n")}`);
    this.agents?.printLogs();
  }

  /** Starts a bed, unless it is given one that is otherwise unused. */
  async setUp(running?: Bed) {
    const { bed: bedOptions, third, agentFlags } = this.#options;
    const { bed, stop } = running
      ? { bed: running, stop: undefined }
      : await startBed({ shape: "simulated", third: Boolean(third), ...bedOptions });
    this.bed = bed;
    this.#stopBed = stop;
    const names: ClusterName[] = third ? ["consumer", "provider", "third"] : ["consumer", "provider"];
    await Promise.all(names.map((name) => this.#setUpCluster(name)));
    this.agents = new AgentRunner(this.consumer, agentFlags);
  }

  async dispose() {
    await this.agents?.dispose();
    await Promise.all(Object.values(this.replicas).flatMap((replicas) => replicas.map((replica) => replica.kill())));
    this.#stopBed?.();
  }

  async #setUpCluster(name: ClusterName) {
    const options = this.#options[name] ?? {};
    this[name] = new Cluster(this.bed, name);
    if (options.install === false) return;
    this.replicas[name] = await installController(this[name], this.ids[name], options);
    this.controllers[name] = this.replicas[name][0];
    if (options.start ?? true) for (const replica of this.replicas[name]) await replica.start();
  }
}
