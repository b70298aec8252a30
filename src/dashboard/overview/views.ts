// What the overview's pages are sent. The page imports this too, so it holds types alone.
import type { ObjectAddress } from "../protocol.ts";

export interface Health {
  readonly tone: "good" | "warn" | "bad" | "plain";
  readonly status: string;
}

export interface Fault {
  readonly tone: "warn" | "bad";
  readonly reason: string;
  readonly message?: string | undefined;
  readonly since?: string | undefined;
  /** The fault is normal for a while, so it counts as stuck only after a minute. */
  readonly transient?: boolean;
}

/** Objects of one kind that are stuck for one reason. */
export interface Stuck extends Omit<Fault, "passing"> {
  readonly key: string;
  readonly kind: string;
  readonly count: number;
  /** The first few of them. */
  readonly objects: readonly ObjectAddress[];
}

export interface Gauge {
  readonly resource: string;
  readonly granted: string;
  /** Absent if it is not known. */
  readonly used?: string;
  readonly fraction?: number;
}

export interface ConditionView {
  readonly type: string;
  readonly status: string;
  readonly tone: Health["tone"];
  readonly message?: string | undefined;
  readonly since?: string | undefined;
}

export interface NamespaceView {
  /** Where a Direct node records only its twin namespaces, the consumer's namespace is known only from a pod. */
  readonly home?: string | undefined;
  readonly twin?: string | undefined;
  readonly pods: number;
  readonly phase?: string | undefined;
}

export interface NodeView extends Health {
  readonly name: string;
  /** Present if the node is virtual. */
  readonly provider?: string | undefined;
  readonly mode?: "Direct" | "Plug-in" | "VirtualNode" | "Peered" | undefined;
  readonly registered: boolean;
  readonly virtualNode?: ObjectAddress | undefined;
  readonly version?: string | undefined;
  readonly createdAt?: string | undefined;
  readonly pods: number;
  readonly gauges: readonly Gauge[];
  readonly conditions: readonly ConditionView[];
  readonly namespaces: readonly NamespaceView[];
}

/** What a consumer is granted here. */
export interface ShareView extends Health {
  readonly name: string;
  readonly slice?: ObjectAddress | undefined;
  readonly quota?: ObjectAddress | undefined;
  readonly gauges: readonly Gauge[];
}

export interface PeerView extends Health {
  readonly id: string;
  readonly foreignCluster?: ObjectAddress | undefined;
  readonly pods: number;
}

export interface ProviderView extends PeerView {
  readonly nodes: readonly NodeView[];
}

export interface ConsumerView extends PeerView {
  readonly shares: readonly ShareView[];
}

/** A kind that the user may not watch. */
export interface Missing {
  readonly kind: string;
  /** What the page calls its objects. */
  readonly what: string;
  readonly message: string;
}

/** Which pods the user may read. */
export type PodScope = "all" | "loading" | "none" | { readonly namespace: string };

export interface Overview {
  readonly home: Health & { readonly id?: string | undefined; readonly nodes: number; readonly pods: number };
  readonly stuck: readonly Stuck[];
  /** The groups that are left out. */
  readonly moreStuck: number;
  readonly providers: readonly ProviderView[];
  readonly consumers: readonly ConsumerView[];
  readonly missing: readonly Missing[];
  readonly podScope: PodScope;
}

export interface PodRow extends Health {
  readonly namespace: string;
  readonly name: string;
  readonly createdAt?: string | undefined;
  readonly node?: string | undefined;
  readonly twinNamespace?: string | undefined;
  /** For a twin, the cluster that it comes from. */
  readonly consumer?: string | undefined;
}

export interface ContainerView extends Health {
  readonly name: string;
  readonly role?: "init" | "sidecar" | "debug" | undefined;
  readonly image?: string | undefined;
  readonly message?: string | undefined;
  readonly restarts: number;
  /** Differs for each run, and is absent before the first. */
  readonly run?: string | undefined;
}

export interface PodView extends PodRow {
  readonly uid?: string | undefined;
  readonly ready: string;
  readonly fault?: Fault | undefined;
  readonly address?: string | undefined;
  readonly owner?: string | undefined;
  readonly homeNamespace?: string | undefined;
  readonly usualContainer?: string | undefined;
  readonly containers: readonly ContainerView[];
  readonly conditions: readonly ConditionView[];
}

export interface EventView {
  readonly uid: string;
  readonly warning: boolean;
  readonly reason: string;
  readonly message: string;
  readonly count: number;
  readonly at: string | undefined;
}

export interface OverviewTopics {
  overview: [object, Overview];
  /** One value, or none if there is no such node. */
  node: [{ name: string }, NodeView];
  pods: [{ node?: string }, PodRow];
  /** One value, or none if there is no such pod. */
  pod: [{ namespace: string; name: string }, PodView];
  events: [{ kind: string; name: string; namespace?: string; uid?: string | undefined }, EventView];
}
