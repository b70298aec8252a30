import { agentRecordOf } from "../api/agent-record.ts";
import type { Machines } from "../api/pools.ts";
import type { LeadingNode, NodeBackend, NodeContext, Provider } from "../backend/connection.ts";
import { fixedRoom, type Room } from "../backend/room.ts";
import { versionOf } from "../kube/cluster-facts.ts";
import { watchHealth, type Health } from "../kube/health.ts";
import { credentialError } from "../kube/reach.ts";
import { startRereading } from "../kube/reread.ts";
import { declaredFeatures } from "../node/features.ts";
import { messageOf } from "../util/errors.ts";
import { derive, Live } from "../util/live.ts";
import { listen, onAbort } from "../util/signals.ts";
import type { Agent } from "./agent.ts";
import { watchNetwork, type NetworkWatch } from "./network.ts";

/** What an agent's virtual nodes share. It is open while this replica leads any of them, so a standby has none. */
export interface ProviderConnection {
  readonly network: NetworkWatch;
  readonly health: Live<Health>;
  readonly machines: Live<Machines>;
  readonly homeVersion: string;
  addNode(node: NodeContext): ConnectedNode;
  /**
   * Call it after `addNode`, because the pings use the nodes' clients. It starts them only once.
   * With `checksCredential`, it throws if the provider rejects the credential in a first ping.
   */
  startPinging(checksCredential: boolean): Promise<void>;
}

export interface ConnectedNode extends NodeBackend {
  readonly room: Live<Room | undefined>;
  readonly features: Live<string[] | undefined>;
}

/** Gives a node the connection until its client ends. The first node's `provider` opens it. */
export type JoinConnection = (node: LeadingNode, provider: Provider) => Promise<ProviderConnection>;

export function shareConnection(agent: Agent): JoinConnection {
  let shared: { nodes: Set<LeadingNode>; life: AbortController; opened?: Promise<ProviderConnection> } | undefined;
  return (node, provider) => {
    const { signal } = node.home.client.transport;
    signal.throwIfAborted();
    const { nodes, life } = (shared ??= { nodes: new Set(), life: new AbortController() });
    nodes.add(node);
    onAbort(signal, () => {
      nodes.delete(node);
      if (nodes.size > 0) return;
      shared = undefined;
      life.abort(signal.reason);
    });
    return (shared.opened ??= open(agent, provider, nodes, life.signal));
  };
}

async function open(
  agent: Agent,
  provider: Provider,
  nodes: ReadonlySet<LeadingNode>,
  signal: AbortSignal,
): Promise<ProviderConnection> {
  const { options, source, connect } = agent;
  const home = agent.connectHome(signal);
  const [first] = nodes;
  const recorded = first?.stored ? agentRecordOf(first.stored) : {};
  // The version is read for each connection, since a standby may have waited for months.
  const [homeVersion, network] = await Promise.all([
    versionOf(home),
    watchNetwork(home, options, source, recorded.overlap),
  ]);
  const twinNamespaces = (): Iterable<string> => new Set(source.settings.value.namespaces.values());
  const showsPools = !!options.node.poolKey;
  const backend = await provider.connect({
    home,
    nodes,
    recorded,
    networks: network,
    twinNamespaces,
    showsPools,
    connect,
  });

  const health = new Live<Health>({ state: "unknown" });
  const added = new Set<{ ping: () => Promise<void>; refreshFeatures: () => Promise<void> }>();
  const refresh = async (): Promise<void> => {
    for (const node of added) await node.refreshFeatures();
    await backend.refresh?.().catch((error: unknown) => home.log.debug(messageOf(error)));
  };
  const ping = (): Promise<void> => Promise.all([...added].map((node) => node.ping())).then(refresh);
  let isPinging = false;
  return {
    network,
    health,
    machines:
      backend.machines ?? new Live<Machines>({ state: "unreadable", reason: "a plug-in has none", isRefused: true }),
    homeVersion,
    addNode(context) {
      const { signal: until } = context.home.client.transport;
      const node = backend.addNode(context);
      node.namespaces?.follow((names) => names && source.adoptNamespaces?.(names));
      const { features, refresh: refreshFeatures } = declaredFeatures(homeVersion, () => node.access.features());
      const pingNode = (): Promise<void> =>
        node.ping(options.ping.timeoutMs).catch((error: unknown) => {
          // A node that has lost its Lease says nothing about the provider, unless the connection has ended with it.
          if (!until.aborted || signal.aborted) throw error;
        });
      listen(added, { ping: pingNode, refreshFeatures }, until);
      const room = node.room ?? derive([source.settings], () => fixedRoom(source.settings.value.node.capacity), until);
      return { ...node, room, features };
    },
    async startPinging(checksCredential) {
      const broken =
        checksCredential && (await ping().catch((error: unknown) => credentialError(error, "the provider")));
      if (broken) throw broken;
      if (isPinging) return;
      isPinging = true;
      void watchHealth(health, { ...options.ping, ping, log: home.log }, signal);
      if (options.ping.intervalMs > 0) return;
      // With no pings, nothing else would read what the Node declares.
      const problem = "cannot read the provider's features";
      startRereading(home, { name: "provider", intervalMs: 10_000, read: refresh, problem, eager: true });
    },
  };
}
