import type { Cache, Cluster } from "../../src/kube/cache.ts";
import type { Live } from "../../src/kube/live.ts";
import type { Recorder } from "../../src/kube/recorder.ts";
import type { Node, Pod, StringMap } from "../../src/kube/types.ts";
import type { Sweep } from "../../src/node/removal.ts";
import type { PodAccess } from "../../src/pods/access.ts";
import type { Provider } from "../../src/pods/provider.ts";
import type { AgentRecord } from "../../src/settings/agent-record.ts";
import type { PodNetworks } from "../../src/settings/overlap-watch.ts";
import type { Peering } from "../../src/translate/peering.ts";

/** What a term gives its back end. The client ends with the term. */
export interface Ground {
  readonly home: Cluster;
  readonly homePods: Cache<Pod>;
  readonly peering: Live<Peering>;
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
  readonly provider: Provider;
  readonly access: PodAccess;
  readonly capacity: Live<StringMap | undefined>;
  readonly capacityIsGrant: boolean;
  readonly facts: Live<NodeFacts>;
  /** Reads again whatever it knows of the provider that is due. It is called after each answer to a ping. */
  readonly renew?: () => Promise<void>;
  sweepOf(place: string): Sweep;
  recheckAll(): void;
  twinPhases(): string[];
}
