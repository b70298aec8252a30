import type { Channels, PodAccess } from "../../src/backend/access.ts";
import type { Backend } from "../../src/backend/backend.ts";
import type { ConfigMap, Pod, Secret } from "../../src/kube/types.ts";

export type Optional = "LOGS" | "EXEC" | "ATTACH" | "PORT_FORWARD" | "USAGE";

/** What an agent holds of a back end. */
export interface Connection {
  /** Not yet started. */
  readonly backend: Backend;
  readonly access: PodAccess;
  /** The access's own, or an adapter where it only splices. */
  readonly channels: Channels;
}

/** Stands in for the agent and its cluster, on a node that nothing else uses. */
export interface Harness {
  readonly namespace: string;
  readonly image: string;
  declares(call: Optional): boolean;
  /** As a newly started agent would: of this node, or of one that has no pods. It ends with the signal. */
  connect(node: "same" | "other", signal: AbortSignal): Promise<Connection>;
  /** Creates or changes an object at home, and returns it as stored. */
  put<T extends Pod | ConfigMap | Secret>(object: T): Promise<T>;
}
