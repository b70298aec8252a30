import { hostname } from "node:os";
import { agentRecordOf } from "../api/agent-record.ts";
import { warnOnNode } from "../api/node-events.ts";
import type { LeadingNode, NodeContext } from "../backend/connection.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { Election, type ElectionOptions } from "../kube/election.ts";
import { whenReachable } from "../kube/reach.ts";
import { Recorder } from "../kube/recorder.ts";
import { pods } from "../kube/resources.ts";
import { sharingParts } from "../kube/sharing.ts";
import { KubeletApi } from "../kubelet/api.ts";
import { Handover } from "../mapping/handover.ts";
import { NodeBackup } from "../node/backup.ts";
import { runNodeController } from "../node/controller.ts";
import { needsProviderId, type NodeDescription } from "../node/description.ts";
import { closedTaint, replaceMisplacedPods } from "../node/misplaced-pods.ts";
import { checkOwnership } from "../node/ownership.ts";
import { onRemoval } from "../node/removal-notice.ts";
import { startPodController } from "../pods/controller.ts";
import { sweepFormerNamespaces } from "../pods/leftovers.ts";
import { overlapMessage } from "../translate/overlap.ts";
import { InputError } from "../util/errors.ts";
import { derive, Live } from "../util/live.ts";
import { aborted, childOf, onAbort } from "../util/signals.ts";
import { every } from "../util/time.ts";
import type { Agent } from "./agent.ts";
import { openKubeletPort } from "./kubelet-port.ts";
import type { AgentOptions } from "./options.ts";
import type { ConnectedNode, JoinConnection, ProviderConnection } from "./provider-connection.ts";
import { translationContextOf } from "./translation-context.ts";

export function electionOf(options: AgentOptions, name: string, kubeletPort: number): ElectionOptions {
  const { podName, ...timing } = options.election;
  // No two processes share it, yet it outlasts a restart, so a holder need not wait for its own Lease to lapse.
  const identity = podName || [hostname(), options.kubelet.address, kubeletPort].filter(Boolean).join(":");
  return { ...timing, identity, lease: { namespace: options.tenantNamespace, name } };
}

/** One node of an agent: its kubelet port and election, and on the leader its pods, its Node and its node Lease. */
export class VirtualNode {
  readonly #agent: Agent;
  readonly #name: string;
  readonly #join: JoinConnection;
  #port = 0;
  #hasBeenReady = false;

  constructor(agent: Agent, name: string, join: JoinConnection) {
    this.#agent = agent;
    this.#name = name;
    this.#join = join;
  }

  /** Resolves once the agent stops or the node is being removed, and the election Lease has been released. */
  async run(): Promise<void> {
    const { options, home, connectHome } = this.#agent;
    const life = childOf(home.client.transport.signal);
    // The election has a client of its own, which outlives the stop signal to release the Lease.
    const electionLife = new AbortController();
    try {
      const cluster = { ...home, signal: life.signal };
      this.#port = await openKubeletPort(cluster, this.#agent, this.#name);
      onRemoval(cluster, this.#name, () => {
        home.log.info({ node: this.#name }, "stopping, because the node is being removed");
        life.abort(new Error("the node is being removed"));
      });
      const election = new Election(connectHome(electionLife.signal), electionOf(options, this.#name, this.#port));
      await election.run((leadership, atOnce) => this.#lead(connectHome(leadership), atOnce), life.signal);
    } finally {
      life.abort();
      electionLife.abort();
    }
  }

  /** The client ends when the election Lease is lost, and all of the node's work with it. */
  async #lead(home: Cluster, justStarted: boolean): Promise<void> {
    const { options, source } = this.#agent;
    const name = this.#name;
    const { signal } = home.client.transport;
    const recorder = new Recorder(home, { component: "twinlet", host: name });
    const homePods = new Cache(home, pods, {
      fieldSelector: `spec.nodeName=${name}`,
      transform: sharingParts(),
    }).start();

    // The Node may have changed hands while this replica was a standby.
    const backup = new NodeBackup(home.client, { namespace: options.tenantNamespace, name }, source.virtualNodeUid);
    const stored = await whenReachable(home, () => backup.nodeOrBackup());
    const provider = await this.#agent.loadProvider(home, source.providerConfig);
    await checkOwnership(home, stored, options.tenantNamespace, provider);

    const leading = { name, home, recorder, stored };
    const connection = await this.#join(leading, provider);
    connection.network.overlap.found.follow((overlap) => {
      if (!overlap) return;
      home.log.warn(overlapMessage(overlap));
      warnOnNode(recorder, name, "PodRangeOverlap", overlapMessage(overlap));
    }, signal);
    const podsState = await homePods.settled();
    if (typeof podsState === "object")
      throw new InputError(`${podsState.message}; grant the rights in manifests/rbac/agent-consumer.yaml`);

    const context = this.#contextOf(leading, homePods, connection);
    const backend = connection.addNode(context);
    this.#runPods(context, backend, connection);
    // Someone who has just typed the command wants to hear of a bad credential. Later, it is an outage like any other.
    await connection.startPinging(justStarted && !!options.kubeconfigPath);
    if (!(options.node.create ?? source.createNode)) return aborted(signal);

    const lastSeen = new Live(stored);
    const closed = replaceMisplacedPods(home, { ...context, node: lastSeen });
    const description = this.#describe(backend, connection, closed, signal);
    const { leaseDurationMs } = options.node;
    const onReady = (): void => {
      if (!this.#hasBeenReady) this.#agent.onReady(name);
      this.#hasBeenReady = true;
    };
    await runNodeController(home, { description, leaseDurationMs, recorder, backup, lastSeen, onReady });
  }

  #contextOf(node: LeadingNode, homePods: NodeContext["homePods"], { network }: ProviderConnection): NodeContext {
    const { options, source, rules } = this.#agent;
    const translation = derive(
      [source.settings, network.current],
      () => translationContextOf(this.#agent, this.#name, network.current.value),
      homePods.signal,
    );
    const handover = new Handover(translation.value.mapping, options.pods.patienceMs);
    translation.follow(({ mapping }) => handover.update(mapping));
    const kubeletAddress = { address: options.kubelet.address ?? "127.0.0.1", port: this.#port };
    // What is left of a tunnel stays where it is, though the flag may have gone with `--network tunnel`.
    const leftover = !network.current.value.isTunnel && node.stored && agentRecordOf(node.stored).tunnel;
    const tunnel = { ...options.tunnel, ...(leftover && { namespace: leftover.namespace }) };
    const hasFixedCapacity = !!source.settings.value.node.capacity;
    return {
      ...node,
      homePods,
      translation,
      rules,
      handover,
      hasFixedCapacity,
      tunnel,
      kubeletAddress,
    };
  }

  #runPods(context: NodeContext, nodeBackend: ConnectedNode, { health }: ProviderConnection): void {
    const { options, endpoints } = this.#agent;
    const { name, home, homePods, stored } = context;
    const { backend, access, capacity, sweepOf, twinPhases, tunnelMetrics, withdraw } = nodeBackend;
    const { signal } = homePods;
    const common = { ...context, ...options.pods, pods: homePods, backend, health, log: home.log };

    const controller = startPodController(home, { ...common, capacity });
    void every(options.pods.resyncMs, signal, () => {
      controller.enqueueAll();
      nodeBackend.resync?.();
    });
    const { twinNamespaces = [], formerNamespaces = [] } = stored ? agentRecordOf(stored) : {};
    sweepFormerNamespaces({ ...common, earlierNamespaces: [...twinNamespaces, ...formerNamespaces], sweepOf });

    const api = new KubeletApi({ ...common, nodeName: name, access, mostStreams: options.kubelet.mostStreams });
    endpoints.activeNodes.set(name, { api, health, twinPhases, tunnelMetrics, withdraw });
    onAbort(signal, () => endpoints.activeNodes.delete(name));
  }

  #describe(
    { capacity, sharesCapacity, additions, features }: ConnectedNode,
    { network, health, homeVersion }: ProviderConnection,
    closed: Live<boolean>,
    signal: AbortSignal,
  ): Live<NodeDescription> {
    const { options, source, homeId, nodeIp } = this.#agent;
    const { fabricState, overlap } = network;
    const describe = (): NodeDescription => {
      const { node, kubeconfig, namespaces } = source.settings.value;
      return {
        name: this.#name,
        providerId: source.providerId,
        claimsProviderId: needsProviderId(network.home.value.clouds, homeVersion),
        labels: { ...additions.value.labels, ...options.node.labels, ...node.labels },
        annotations: { ...options.node.annotations, ...node.annotations },
        taints: [...node.taints, ...(closed.value ? [closedTaint] : [])],
        hasVirtualNodeTaint: options.node.tainted,
        record: {
          homeId,
          tenantNamespace: options.tenantNamespace,
          kubeconfig,
          twinNamespaces: [...namespaces.values()],
          overlap: overlap.found.value,
          ...additions.value.record,
        },
        capacity: capacity.value,
        sharesCapacity,
        images: node.images,
        ...(additions.value.tunnel?.kubeletAddress ?? { address: nodeIp, port: this.#port }),
        tunnel: additions.value.tunnel,
        version: homeVersion,
        features: features.value,
        health: health.value,
        network: fabricState.value,
        hasStorage: additions.value.hasStorage,
      };
    };
    const inputs = [source.settings, fabricState, overlap.found, health, features, capacity, additions, closed];
    return derive(inputs, describe, signal);
  }
}
