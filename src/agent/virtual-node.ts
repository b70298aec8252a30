import { hostname } from "node:os";
import { agentRecordOf } from "../api/agent-record.ts";
import { warnOnNode } from "../api/node-events.ts";
import type { NodeContext } from "../backend/connection.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { Election, type ElectionOptions } from "../kube/election.ts";
import type { Ref } from "../kube/objects.ts";
import { whenReachable } from "../kube/reach.ts";
import { Recorder } from "../kube/recorder.ts";
import { pods } from "../kube/resources.ts";
import { sharingParts } from "../kube/sharing.ts";
import type { Node, Pod } from "../kube/types.ts";
import { KubeletApi } from "../kubelet/api.ts";
import { NodeBackup } from "../node/backup.ts";
import { checkOwnership } from "../node/ownership.ts";
import { isBeingRemoved, watchVirtualNodes } from "../node/virtual-nodes.ts";
import { startPodController } from "../pods/controller.ts";
import { HandBacks } from "../pods/hand-backs.ts";
import { sweepLeftovers } from "../pods/leftovers.ts";
import { overlapMessage } from "../translate/overlap.ts";
import { InputError } from "../util/errors.ts";
import { aborted, childOf, onAbort } from "../util/signals.ts";
import { every } from "../util/time.ts";
import type { Agent } from "./agent.ts";
import { openKubeletPort, type KubeletPort } from "./kubelet-port.ts";
import { nodeContextOf } from "./node-context.ts";
import type { AgentOptions } from "./options.ts";
import { OwnNodes } from "./own-nodes.ts";
import { Pools } from "./pools.ts";
import type { ConnectedNode, JoinConnection, ProviderConnection } from "./provider-connection.ts";

export function electionOf(options: AgentOptions, name: string, kubeletPort: number): ElectionOptions {
  const { podName, ...timing } = options.election;
  // No two processes share it, yet it outlasts a restart, so a holder need not wait for its own Lease to lapse.
  const identity = podName || [hostname(), options.kubelet.address, kubeletPort].filter(Boolean).join(":");
  return { ...timing, identity, lease: { namespace: options.tenantNamespace, name } };
}

/** What a standby has too. */
interface Lasting {
  readonly kubelet: KubeletPort;
  readonly virtualNodes: Cache<Node>;
}

/** One node of an agent: its kubelet port and election, and on the leader its pods, its pools and their Nodes. */
export class VirtualNode {
  readonly #agent: Agent;
  readonly #name: string;
  readonly #join: JoinConnection;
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
      const kubelet = await openKubeletPort(cluster, this.#agent, this.#name);
      const virtualNodes = watchVirtualNodes(cluster);
      virtualNodes.onChange(({ object }) => {
        if (object.metadata.name !== this.#name || !isBeingRemoved(object)) return;
        home.log.info({ node: this.#name }, "stopping, because the node is being removed");
        life.abort(new Error("the node is being removed"));
      });
      const election = new Election(connectHome(electionLife.signal), electionOf(options, this.#name, kubelet.port));
      await election.run(
        (leadership, atOnce) => this.#lead(connectHome(leadership), { kubelet, virtualNodes }, atOnce),
        life.signal,
      );
    } finally {
      life.abort();
      electionLife.abort();
    }
  }

  /** The client ends when the election Lease is lost, and all of the node's work with it. */
  async #lead(home: Cluster, { kubelet, virtualNodes }: Lasting, justStarted: boolean): Promise<void> {
    const { options, source } = this.#agent;
    const name = this.#name;
    const { signal } = home.client.transport;
    const recorder = new Recorder(home, { component: "twinlet", host: name });

    // The Node may have changed hands while this replica was a standby.
    const backup = new NodeBackup(home.client, { namespace: options.tenantNamespace, name }, source.virtualNodeUid);
    const stored = await whenReachable(home, () => backup.nodeOrBackup());
    const provider = await this.#agent.loadProvider(home, source.providerConfig);
    await checkOwnership(home, stored, options.tenantNamespace, provider);

    const leading = { name, home, recorder, stored };
    const pools = await Pools.load(leading, virtualNodes);
    const homePods = new Cache(home, pods, { ...pools.podScope, transform: sharingParts() }).start();
    const connection = await this.#join(leading, provider);
    connection.network.overlap.found.follow((overlap) => {
      if (!overlap) return;
      home.log.warn(overlapMessage(overlap));
      warnOnNode(recorder, name, "PodRangeOverlap", overlapMessage(overlap));
    }, signal);
    const podsState = await homePods.settled();
    if (typeof podsState === "object")
      throw new InputError(`${podsState.message}; grant the rights in manifests/rbac/agent-consumer.yaml`);

    const agent = this.#agent;
    const { context, platform } = nodeContextOf(
      agent,
      { ...leading, homePods, virtualNodes },
      connection,
      pools,
      kubelet.port,
    );
    const backend = connection.addNode(context);
    const nodes = new OwnNodes({ agent, context, backend, connection, pools, platform });
    this.#runPods(context, backend, connection, nodes);
    // Someone who has just typed the command wants to hear of a bad credential. Later, it is an outage like any other.
    await connection.startPinging(justStarted && !!options.kubeconfigPath);
    if (!(options.node.create ?? source.createNode)) return aborted(signal);

    pools.start({ ...context, key: options.node.poolKey });
    const onReady = (): void => {
      if (!this.#hasBeenReady) agent.onReady(name);
      this.#hasBeenReady = true;
    };
    await nodes.run({ backup, kubelet, onReady });
  }

  #runPods(context: NodeContext, nodeBackend: ConnectedNode, { health }: ProviderConnection, nodes: OwnNodes): void {
    const { options, source, endpoints } = this.#agent;
    const { name, home, homePods, stored } = context;
    const { backend, access, additions, sweepOf, twinPhases, tunnelMetrics, withdraw } = nodeBackend;
    const { signal } = homePods;
    const common = { ...context, ...options.pods, pods: homePods, backend, health, log: home.log };

    const controller = startPodController(home, {
      ...common,
      capacityOf: (node) => nodes.capacityOf(node),
      admit: (pod, hasTwin) => nodes.admit(pod, hasTwin),
      handBacks: new HandBacks({
        // A Node that the agent does not keep cannot be closed to the replacement.
        timeoutMs: (options.node.create ?? source.createNode) ? options.pods.unschedulableMs : 0,
        nodeNames: () => nodes.names,
        closeNodes: (durations) => nodes.close(durations),
      }),
    });
    void every(options.pods.resyncMs, signal, () => {
      controller.enqueueAll();
      nodeBackend.resync?.();
    });
    const { twinNamespaces = [], formerNamespaces = [], shared = {} } = stored ? agentRecordOf(stored) : {};
    const earlierNamespaces = [...twinNamespaces, ...formerNamespaces];
    sweepLeftovers({ ...common, earlierNamespaces, sharedEarlier: Object.keys(shared), sweepOf });

    const apis = new Map<string, KubeletApi>();
    const apiOf = (nodeName: string): KubeletApi => {
      // A gateway has one kubelet port, which leads to the agent's own and must then serve the pools too.
      const isServed = (pod: Pod): boolean =>
        pod.spec.nodeName === nodeName || (nodeName === name && !!additions.value.tunnel?.kubeletAddress);
      const served = {
        client: homePods.client,
        list: () => homePods.list().filter(isServed),
        get: (ref: Ref) => [homePods.get(ref)].find((pod) => pod && isServed(pod)),
      };
      const { mostStreams } = options.kubelet;
      const api = apis.get(nodeName) ?? new KubeletApi({ ...common, pods: served, nodeName, access, mostStreams });
      apis.set(nodeName, api);
      return api;
    };
    const openStreams = (): number => [...apis.values()].reduce((sum, { streams }) => sum + streams.open, 0);
    endpoints.activeNodes.set(name, { apiOf, openStreams, health, twinPhases, tunnelMetrics, withdraw });
    onAbort(signal, () => endpoints.activeNodes.delete(name));
  }
}
