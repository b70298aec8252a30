import type { AgentRecord, PluginAddress } from "../api/agent-record.ts";
import type { Machines, Pool } from "../api/pools.ts";
import type { ProviderEndpoint } from "../api/provider-identity.ts";
import type { Address } from "../api/relay.ts";
import type { SyncRules } from "../api/sync-rules.ts";
import type { TunnelOptions, TunnelStatus } from "../api/tunnel.ts";
import type { Cache, Cluster } from "../kube/cache.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import type { Credentials } from "../kube/config/credentials.ts";
import type { Recorder } from "../kube/recorder.ts";
import type { Node, Pod, StringMap } from "../kube/types.ts";
import type { Handover } from "../mapping/handover.ts";
import type { Mapping } from "../mapping/mapping.ts";
import type { PodNetworks } from "../network/overlap-watch.ts";
import type { TranslationContext } from "../translate/context.ts";
import type { NodePromise } from "../translate/placement-facts.ts";
import type { TunnelMetrics } from "../util/instruments.ts";
import type { Live } from "../util/live.ts";
import type { PodAccess } from "./access.ts";
import type { Backend } from "./backend.ts";
import type { Room } from "./room.ts";
import type { Sweep, SweepFilter } from "./sweep.ts";

// How an agent reaches a back end: it checks that a `Provider` is the Node's own, connects once, and adds each node.

/** A plug-in's address, or else a cluster's latest kubeconfig. */
export interface ProviderAccess {
  readonly plugin?: PluginAddress | undefined;
  readonly providerConfig?: (() => ClusterConfig) | undefined;
}

/** The provider that a command's flags name. */
export interface GivenProvider {
  readonly endpoint: ProviderEndpoint;
  readonly isPlugin: boolean;
  /** Asks the provider whether it is the Node's own. `running` are the Node's pods that should have a twin there. */
  readonly recognizes: (node: Node, running: readonly Pod[]) => Promise<boolean>;
}

export interface Provider extends GivenProvider {
  connect(context: ConnectionContext): Promise<BackendConnection>;
}

/** A virtual node whose election Lease this replica holds. */
export interface LeadingNode {
  readonly name: string;
  /** Its client ends when the Lease is lost. */
  readonly home: Cluster;
  readonly recorder: Recorder;
  /** The Node as it was when the Lease was acquired, or its backup. */
  readonly stored: Node | undefined;
}

export interface ConnectionContext {
  /** Its client ends when the last node leaves the connection. */
  readonly home: Cluster;
  readonly nodes: ReadonlySet<LeadingNode>;
  /** What the Node of the first of them records. */
  readonly recorded: Partial<AgentRecord>;
  readonly networks: PodNetworks;
  readonly twinNamespaces: () => Iterable<string>;
  /** `--node-per-label` is set. */
  readonly showsPools: boolean;
  /** Makes a client with the agent's rate limit and timeout. */
  readonly connect: (name: string, credentials: Credentials, signal: AbortSignal) => Cluster;
}

/** The part of a back end that an agent's nodes share. */
export interface BackendConnection {
  /** Absent for a back end that has no nodes to show. */
  readonly machines?: Live<Machines>;
  /** Reads again what it knows of the provider, if that is due. It is called after each successful ping. */
  refresh?(): Promise<void>;
  addNode(node: NodeContext): NodeBackend;
}

export interface NodeContext extends LeadingNode {
  /** All virtual Nodes of the consumer. The cache outlasts the leadership, so a listener must say when it ends. */
  readonly virtualNodes: Cache<Node>;
  readonly machines: Live<Machines>;
  /** The pools that take pods, by the name of the node. */
  readonly pools: Live<ReadonlyMap<string, Pool>>;
  /** What the node or one of its pools promises. Undefined while that is not known. */
  readonly promiseOf: (nodeName: string) => NodePromise | undefined;
  /** The pods bound to the node and its pools, loaded. */
  readonly homePods: Cache<Pod>;
  readonly translation: Live<TranslationContext>;
  /** Also has the siblings' namespaces in shared twin namespaces, since one relay there serves them all. */
  readonly relayMapping: Live<Mapping>;
  readonly rules: Live<SyncRules>;
  readonly handover: Handover;
  /** The settings give the node's size, so the back end need not measure it. */
  readonly hasFixedCapacity: boolean;
  readonly tunnel: TunnelOptions;
  /** Where this process reaches its own kubelet port. */
  readonly kubeletAddress: Address;
}

/** What the back end adds to the Node. */
export interface NodeAdditions {
  readonly labels?: StringMap;
  readonly record?: Partial<AgentRecord>;
  readonly hasStorage: boolean;
  readonly tunnel?: TunnelStatus | undefined;
}

/** The part of a back end that serves one node. */
export interface NodeBackend {
  readonly backend: Backend;
  readonly access: PodAccess;
  /** Rejects with the cause when the provider cannot be reached. */
  readonly ping: (withinMs: number) => Promise<void>;
  /** Absent if the back end leaves the node's size to the settings. */
  readonly room: Live<Room | undefined> | undefined;
  /** The capacity is what other users leave of a quota, and so may be nothing while all is well. */
  readonly sharesCapacity: boolean;
  readonly additions: Live<NodeAdditions>;
  /** The namespaces that the back end offers to serve, once it has named them. */
  readonly namespaces?: Live<readonly string[] | undefined>;
  readonly sweepOf: (twinNamespace: string, only?: SweepFilter) => Sweep;
  /** Compares every copy with its source again. */
  resync?(): void;
  readonly twinPhases: () => string[];
  /** Called before the agent stops. If calls run through this process, it returns a promise of their having moved away. */
  readonly withdraw?: () => Promise<void> | undefined;
  readonly tunnelMetrics?: () => Promise<TunnelMetrics> | undefined;
}
