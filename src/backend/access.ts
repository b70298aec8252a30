import type { IncomingHttpHeaders } from "node:http";
import type { Duplex, Readable, Writable } from "node:stream";
import type { Query } from "../kube/resources.ts";
import type { Upgraded } from "../kube/stream.ts";
import type { Pod } from "../kube/types.ts";

export type StreamKind = "exec" | "attach" | "portforward";

/** A request to upgrade a connection, which the back end's own server is to answer. */
export interface StreamRequest {
  readonly kind: StreamKind;
  readonly method: "GET" | "POST";
  /** Under the names that an API server's subresource takes. */
  readonly options: Query;
  readonly protocol: string;
  /** Those that negotiate the protocol. */
  readonly headers: IncomingHttpHeaders;
}

/** A back end that speaks kubectl's stream protocols itself. */
export interface Splicing {
  connect(pod: Pod, request: StreamRequest, signal: AbortSignal): Promise<Upgraded>;
}

export interface Command {
  readonly kind: "exec" | "attach";
  readonly container: string;
  readonly command: readonly string[];
  readonly stdin: boolean;
  readonly stdout: boolean;
  readonly stderr: boolean;
  readonly tty: boolean;
}

/** A running command. An output that was not asked for stays empty. */
export interface Session {
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;
  resize(width: number, height: number): void;
  /** Both outputs end when this settles, and may still hold unread bytes. */
  readonly exit: Promise<number>;
}

/** A back end that offers plain streams, so that the kubelet API has to speak those protocols. */
export interface Channels {
  /** Throws an ApiError if the back end has no such stream. */
  check(kind: StreamKind): void;
  /** The signal ends the session too. */
  command(pod: Pod, command: Command, signal: AbortSignal): Promise<Session>;
  /** One TCP connection, which can be half-closed. */
  forward(pod: Pod, port: number, signal: AbortSignal): Promise<Duplex>;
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
 * Logs, streams and usage of a back end's running pods. Each call reaches the twin of the given pod and no other.
 * An ApiError carries the back end's own answer. A signal ends the wait for a stream, not the stream.
 */
export interface PodAccess {
  logs(pod: Pod, options: Query, signal: AbortSignal): Promise<Readable>;
  readonly streams: Splicing | Channels;
  usage(pods: readonly Pod[]): Promise<Usage>;
  /** What the Node may declare in `status.declaredFeatures`. */
  features(): Promise<string[]>;
}
