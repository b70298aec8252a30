import type { IncomingHttpHeaders } from "node:http";
import type { Readable } from "node:stream";
import type { Query } from "../kube/resources.ts";
import type { Upgraded } from "../kube/stream.ts";
import type { Pod } from "../kube/types.ts";

/** A request to upgrade a connection, which the back end's own server is to answer. */
export interface StreamRequest {
  readonly kind: "exec" | "attach" | "portforward";
  readonly method: "GET" | "POST";
  /** Under the names that an API server's subresource takes. */
  readonly options: Query;
  readonly protocol: string;
  /** Those that negotiate the protocol. */
  readonly headers: IncomingHttpHeaders;
}

export interface ContainerUsage {
  readonly name: string;
  readonly cores: number;
  readonly workingSetBytes: number;
}

export interface PodUsage {
  readonly pod: Pod;
  readonly sampledAt: number;
  readonly containers: readonly ContainerUsage[];
}

export interface Usage {
  readonly pods: readonly PodUsage[];
  /** Why some pods, or all, are missing. */
  readonly failure?: string | undefined;
}

/**
 * The way into a back end's running pods. Each call reaches the twin of the given pod and no other.
 * An ApiError carries the back end's own answer. A signal ends the wait for a stream, not the stream.
 */
export interface PodAccess {
  logs(pod: Pod, options: Query, signal: AbortSignal): Promise<Readable>;
  connect(pod: Pod, request: StreamRequest, signal: AbortSignal): Promise<Upgraded>;
  usage(pods: readonly Pod[]): Promise<Usage>;
  /** What the Node may declare in `status.declaredFeatures`. */
  features(): Promise<string[]>;
}
