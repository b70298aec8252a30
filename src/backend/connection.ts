import type { AgentRecord } from "../api/agent-record.ts";
import type { Cache, Cluster } from "../kube/cache.ts";
import type { Recorder } from "../kube/recorder.ts";
import type { Node, Pod, StringMap } from "../kube/types.ts";
import type { Handover } from "../mapping/handover.ts";
import type { PodNetworks } from "../network/overlap-watch.ts";
import type { TranslationContext } from "../translate/context.ts";
import type { Live } from "../util/live.ts";
import type { PodAccess } from "./access.ts";
import type { Backend } from "./backend.ts";
import type { Sweep } from "./sweep.ts";

/** What a term gives its back end. The client ends with the term. */
export interface BackEndContext {
  readonly home: Cluster;
  readonly homePods: Cache<Pod>;
  readonly translation: Live<TranslationContext>;
  readonly handover: Handover;
  readonly networks: PodNetworks;
  readonly recorder: Recorder;
  /** The Node as it was when the term began, or its backup. */
  readonly node: Node | undefined;
}

/** What the back end adds to the Node. */
export interface NodeFacts {
  readonly labels?: StringMap;
  readonly record?: Partial<AgentRecord>;
  readonly hasStorage: boolean;
}

/** Whatever runs the pods: a cluster or a plug-in. */
export interface BackEnd {
  readonly backend: Backend;
  /** Rejects with the cause when the provider cannot be reached. */
  readonly ping: (withinMs: number) => Promise<void>;
  readonly access: PodAccess;
  readonly capacity: Live<StringMap | undefined>;
  readonly capacityIsGrant: boolean;
  readonly facts: Live<NodeFacts>;
  /** Reads again whatever it knows of the provider that is due. It is called after each answer to a ping. */
  readonly renew?: () => Promise<void>;
  sweepOf(twinNamespace: string): Sweep;
  enqueueAll(): void;
  twinPhases(): string[];
}
