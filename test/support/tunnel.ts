import { readdirSync, readFileSync } from "node:fs";
import { beforeAll, expect, type TestContext } from "vitest";
import { relayFiles, unpackTable } from "../../src/api/relay.ts";
import { defaultRelayImage } from "../../src/api/tunnel.ts";
import type { Bed } from "../bed/bed.ts";
import { run } from "../bed/commands.ts";
import { loadImage, relayImageNames } from "../bed/images.ts";
import { realNodes, spacePath } from "../bed/layout.ts";
import { busyboxPath } from "../bed/packages.ts";
import type { BedOptions } from "../bed/plan.ts";
import { Agent, type AgentOptions } from "./agent.ts";
import { useApartBed } from "./apart.ts";
import { bed as sharedBed } from "./beds.ts";
import type { Cluster } from "./cluster.ts";
import { eventually, eventuallyFinds, eventuallySucceeds } from "./eventually.ts";
import { shippedRole } from "./identity.ts";
import { aPod, conditionOf, isReady, type PodOptions } from "./pods.ts";
import { aService } from "./reflected.ts";

const probe = readFileSync(new URL("probe.cjs", import.meta.url), "utf8");

/** A bed of the shape `apart` whose nodes have the relay's image. */
export function useTunnelBed(options?: BedOptions) {
  const apart = useApartBed(options);
  if (sharedBed.runsContainers) beforeAll(() => loadImage(apart.bed, relayImageNames, "node"));
  return apart;
}

/** An agent with `--network tunnel`, and a gateway namespace of its own with the shipped role. */
export class TunnelAgent extends Agent {
  readonly gateway: Cluster;
  readonly #starts: boolean;
  readonly #flags: string[];

  constructor({ flags = [], start = true, ...options }: AgentOptions) {
    super({ ...options, start: false });
    this.gateway = this.home.in(`${this.nodeName}-gateway`);
    this.#starts = start;
    this.#flags = flags;
  }

  override async setUp() {
    await super.setUp();
    await this.home.createNamespace(this.gateway.namespace, { "pod-security.kubernetes.io/enforce": "restricted" });
    const role = shippedRole("agent-gateway.yaml", "Role", "twinlet-gateway");
    await this.identities.consumer.grant(role, this.gateway.namespace);
    if (this.#starts) await this.start();
  }

  override start({ flags = this.#flags, ...options }: Parameters<Agent["start"]>[0] = {}) {
    return super.start({ ...options, flags: [...this.tunnelFlags, ...flags] });
  }

  get tunnelFlags() {
    return ["--network=tunnel", `--gateway-namespace=${this.gateway.namespace}`];
  }

  metrics(): Promise<string> {
    return this.home.request("GET", `/api/v1/nodes/${this.nodeName}/proxy/metrics`);
  }

  /** What the relay would start with if the agent were away. */
  async storedTable() {
    const stored = await this.twin.list("configmaps", { labelSelector: "twinlet.dev/relay" });
    return unpackTable(Buffer.from(stored.find(({ binaryData }) => binaryData).binaryData[relayFiles.table], "base64"));
  }

  /** Waits for the Node's word on the tunnel, and returns its message. */
  async tunnelIs(state: "up" | "down", message = /./) {
    const says = (node) => {
      const condition = conditionOf(node, "TunnelUnavailable");
      return condition?.status === (state === "up" ? "False" : "True") && message.test(condition.message);
    };
    return conditionOf(await this.home.waitFor("nodes", this.nodeName, says), "TunnelUnavailable").message;
  }

  /** Starts a probe on the virtual node, or with `node: "home"` on the consumer's real one. */
  probe(name: string, options: PodOptions = {}, { home, twin } = this.namespaces[0]) {
    const node = options.node ?? this.nodeName;
    return Probe.start(home, node === "home" ? home : twin, name, { ...options, node });
  }
}

/** Its Node and its pods go with the test, so that they cost the next one nothing. */
export async function startTunnelAgent(context: TestContext, options: AgentOptions) {
  const agent = new TunnelAgent(options);
  context.onTestFailed(() => agent.printLog());
  context.onTestFinished(async () => {
    await agent.dispose();
    await agent.home.delete("nodes", agent.nodeName);
    for (const each of [agent.gateway, ...agent.namespaces.flatMap(({ home, twin }) => [home, twin])])
      await each.emptyNamespace(each.namespace);
  });
  await agent.setUp();
  return agent;
}

export function relayPodOf(twin: Cluster) {
  const isInUse = (pod) => isReady(pod) && !pod.metadata.deletionTimestamp;
  return eventuallyFinds(async () => (await twin.list("pods", { labelSelector: "twinlet.dev/relay" })).find(isInUse));
}

/** The process of a relay's pod. Its name is random, so no other bed has a process with it. */
export function relayPid(podName: string): number {
  const isRelay = (pid: string) => {
    try {
      return readFileSync(`/proc/${pid}/environ`, "utf8").includes(`POD_NAME=${podName}\0`);
    } catch {
      return false;
    }
  };
  const pid = readdirSync("/proc").find(isRelay);
  if (!pid) throw new Error(`the pod ${podName} has no process`);
  return Number(pid);
}

export const probePorts = [
  { name: "http", containerPort: 8080 },
  { name: "echo", containerPort: 8081 },
  { name: "udp", containerPort: 8082, protocol: "UDP" },
];

export function aProbe(name: string, { container, ...options }: PodOptions = {}) {
  const env = [{ name: "NAME", valueFrom: { fieldRef: { fieldPath: "metadata.name" } } }];
  const own = { image: defaultRelayImage, command: ["node", "-e", probe], env };
  return aPod(name, { ...options, container: { ...own, ...container } });
}

/** Leads port 80 to a probe's name, 81 to its echo and UDP 82 to its datagrams. */
export function aProbeService(app: string, spec = {}, name = app) {
  const ports = [
    { name: "http", port: 80, targetPort: 8080 },
    { name: "echo", port: 81, targetPort: 8081 },
    { name: "udp", port: 82, targetPort: 8082, protocol: "UDP" },
  ];
  return aService(name, { selector: { app }, ports, ...spec });
}

/** A running pod of probe.cjs. It is asked from its node's own network, so that no API server or tunnel is involved. */
export class Probe {
  readonly name: string;
  /** As the cluster that runs it knows it. */
  readonly address: string;
  readonly #where: Cluster;

  constructor(where: Cluster, name: string, address: string) {
    this.#where = where;
    this.name = name;
    this.address = address;
  }

  static async start(home: Cluster, where: Cluster, name: string, options?: PodOptions) {
    await home.create(aProbe(name, options));
    return Probe.find(home, where, name);
  }

  static async find(home: Cluster, where: Cluster, name: string) {
    await home.waitFor("pods", name, isReady);
    const found = new Probe(where, name, (await where.get("pods", name)).status.podIP);
    await eventuallySucceeds(() => found.ask("sh", "true"));
    return found;
  }

  /** Runs one of the probe's commands, and gives its result or its error's code. */
  async ask(command: string, ...args) {
    const node = realNodes.home.cluster === this.#where.name ? "home" : "worker";
    const url = `http://${this.address}:9000/${encodeURIComponent(JSON.stringify([command, ...args]))}`;
    const space = `--net=${spacePath(this.#where.bed.name, node)}`;
    return JSON.parse(await run(["nsenter", space, "timeout", "120", busyboxPath, "wget", "-qO-", url])).result;
  }
}

/** Waits until a call from the probe gets this answer. */
export function answers(from: Probe, target: string, expected: string) {
  return eventually(async () => expect(await from.ask("get", `http://${target}/`)).toBe(expected));
}

/** The distinct answers to so many calls. */
export async function answerers(from: Probe, target: string, times: number) {
  return Object.keys(await from.ask("tally", `http://${target}/`, times)).sort();
}

/** Adds nftables rules for packets that leave the bed's own namespace. Returns how to lift them. */
export async function addFirewall(bed: Bed, rules: string) {
  const nft = (input: string) => run(["nsenter", `--net=${spacePath(bed.name)}`, "nft", "--file", "-"], { input });
  const table = `ip test${Math.random().toString(16).slice(2)}`;
  await nft(`table ${table} {\n chain filter {\n type filter hook output priority 0\n ${rules}\n }\n}\n`);
  let isLifted = false;
  return async () => {
    if (!isLifted) await nft(`delete table ${table}\n`);
    isLifted = true;
  };
}
