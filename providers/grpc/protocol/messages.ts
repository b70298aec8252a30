// provider.proto's messages as they are after decoding. That file has the comments.

export const protocolVersion = 1;
export const largestMessageBytes = 16 << 20;

export type Capability = "LOGS" | "EXEC" | "ATTACH" | "PORT_FORWARD" | "USAGE" | "EPHEMERAL_CONTAINERS" | "RESIZE";

export interface Description {
  protocolVersion: number;
  name: string;
  capabilities: Capability[];
  capacity: Record<string, string>;
  namespaces: string[];
  operatingSystem: string;
  architecture: string;
}

export interface PodRef {
  node: string;
  namespace: string;
  name: string;
  uid: string;
}

export interface ProjectedFile {
  volume: string;
  path: string;
  content: string;
}

export interface EnsurePodRequest {
  pod: PodRef | null;
  podJson: string;
  configMapsJson: string[];
  secretsJson: string[];
  projectedFiles: ProjectedFile[];
  held: boolean;
  existingOnly: boolean;
  nodeAddress: string;
  apiServerHost: string;
  apiServerPort: number;
}

export interface DeletePodRequest {
  pod: PodRef | null;
  graceSeconds: number;
}

export interface PodState {
  pod: PodRef | null;
  statusJson: string;
}

export interface PodEvent {
  changed?: PodState;
  removed?: PodState;
  synced?: boolean;
}

export interface Chunk {
  data: Buffer;
}

export interface LogsRequest {
  pod: PodRef | null;
  container: string;
  follow: boolean;
  previous: boolean;
  timestamps: boolean;
  tailLines?: number | undefined;
  sinceUnixMs?: number | undefined;
}

export interface CommandStart {
  pod: PodRef | null;
  container: string;
  command: readonly string[];
  stdin: boolean;
  stdout: boolean;
  stderr: boolean;
  tty: boolean;
}

export interface CommandInput {
  start?: CommandStart;
  stdin?: Buffer;
  closeStdin?: boolean;
  resize?: { width: number; height: number };
}

export interface CommandOutput {
  stdout?: Buffer;
  stderr?: Buffer;
  exitCode?: number;
}

export interface ForwardInput {
  start?: { pod: PodRef | null; port: number };
  data?: Buffer;
}

export interface ContainerUsage {
  podUid: string;
  container: string;
  cores: number;
  workingSetBytes: number;
}

/** The request and the reply of each call. */
export interface Calls {
  Describe: [object, Description];
  EnsurePod: [EnsurePodRequest, object];
  DeletePod: [DeletePodRequest, object];
  WatchPods: [{ node: string }, PodEvent];
  Logs: [LogsRequest, Chunk];
  Exec: [CommandInput, CommandOutput];
  Attach: [CommandInput, CommandOutput];
  PortForward: [ForwardInput, Chunk];
  Usage: [{ node: string }, { containers: ContainerUsage[] }];
}
