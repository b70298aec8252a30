import type { Duplex, Readable, Writable } from "node:stream";
import type { ConfigMap, Pod, PodStatus, Secret } from "../../../src/kube/types.ts";
import type { ContainerUsage, PodRef, ProjectedFile } from "../protocol/messages.ts";

// What the author of a plug-in in TypeScript implements. provider.proto has the contract of each call.

export type { ConfigMap, ContainerUsage, Pod, PodRef, PodStatus, ProjectedFile, Secret };

/** Throw this to refuse. The message is shown on the pod, or by kubectl. */
export class Refusal extends Error {}

/** Throw this for an unknown pod or container. */
export class NotFound extends Error {}

export interface Description {
  readonly name: string;
  readonly capacity?: Readonly<Record<string, string>>;
  readonly namespaces?: readonly string[];
  readonly operatingSystem?: string;
  readonly architecture?: string;
  /** What `ensurePod` can do. The other capabilities follow from the methods that there are. */
  readonly capabilities?: readonly ("EPHEMERAL_CONTAINERS" | "RESIZE")[];
}

export interface Order {
  readonly ref: PodRef;
  readonly pod: Pod;
  readonly configMaps: readonly ConfigMap[];
  readonly secrets: readonly Secret[];
  readonly projectedFiles: readonly ProjectedFile[];
  /** Record and report the pod, but start nothing until it comes again without this. */
  readonly held: boolean;
  readonly nodeAddress: string;
  readonly apiServer: { readonly host: string; readonly port: number } | undefined;
}

/** Keeps the latest status of each pod, and serves the watches from that. */
export interface Reporter {
  status(ref: PodRef, status: PodStatus): void;
  removed(ref: PodRef): void;
}

export interface LogOptions {
  readonly container: string;
  readonly follow: boolean;
  readonly previous: boolean;
  readonly timestamps: boolean;
  readonly tailLines?: number | undefined;
  readonly sinceUnixMs?: number | undefined;
}

export interface Terminal {
  readonly container: string;
  readonly command: readonly string[];
  /** Each is there only if the user wants it. Do not end the two outputs. */
  readonly stdin: Readable | undefined;
  readonly stdout: Writable | undefined;
  readonly stderr: Writable | undefined;
  readonly tty: boolean;
  onResize(listener: (width: number, height: number) => void): void;
}

/** A stream's signal aborts when the user has gone. Calls for one pod to `ensurePod` and `deletePod` never overlap. */
export interface Provider {
  describe(): Description | Promise<Description>;
  /** Report every pod that is left from an earlier run before this resolves. Nothing else is called until then. */
  start(report: Reporter): void | Promise<void>;
  /** Report the pod's status before this resolves. */
  ensurePod(order: Order): void | Promise<void>;
  /** Called only for a pod that has been reported. */
  deletePod(ref: PodRef, graceSeconds: number): void | Promise<void>;

  logs?(ref: PodRef, options: LogOptions, signal: AbortSignal): Promise<AsyncIterable<Uint8Array | string>>;
  /** Resolves once the command has started. `exit` resolves once all of its output is written. */
  exec?(ref: PodRef, terminal: Terminal, signal: AbortSignal): Promise<{ exit: Promise<number> }>;
  attach?(ref: PodRef, terminal: Terminal, signal: AbortSignal): Promise<{ exit: Promise<number> }>;
  /** Resolves with an open connection. */
  portForward?(ref: PodRef, port: number, signal: AbortSignal): Promise<Duplex>;
  usage?(node: string): Promise<ContainerUsage[]>;
}
