import type { Channels, PodAccess } from "../../src/backend/access.ts";
import type { Backend } from "../../src/backend/backend.ts";
import type { ConfigMap, Pod, Secret } from "../../src/kube/types.ts";

export type OptionalCall = "LOGS" | "EXEC" | "ATTACH" | "PORT_FORWARD" | "USAGE";

/** What an agent holds of a back end. */
export interface Connection {
  /** Not yet started. */
  readonly backend: Backend;
  readonly access: PodAccess;
  /** `access.streams`, or an adapter if the back end only splices connections. */
  readonly channels: Channels;
}

/** Stands in for the agent and its cluster, on a node that nothing else uses. */
export interface Harness {
  readonly namespace: string;
  readonly image: string;
  declares(call: OptionalCall): boolean;
  /** Connects as a new agent of this node, or of a node that has no pods, until the signal aborts. */
  connect(node: "same" | "other", signal: AbortSignal): Promise<Connection>;
  /** Creates or changes an object on the consumer, and returns it as stored. */
  put<T extends Pod | ConfigMap | Secret>(object: T): Promise<T>;
}
