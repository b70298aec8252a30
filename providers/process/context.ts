import type { StringMap } from "../../src/kube/types.ts";
import type { Log } from "../../src/util/log.ts";
import type { User } from "./confined.ts";
import type { Backoff } from "./spec.ts";
import type { State } from "./state.ts";

/** What all pods of a provider share. */
export interface ProviderContext {
  readonly state: State;
  readonly self: User;
  readonly capacity: StringMap;
  /** The PATH of a container that sets none. */
  readonly path: string;
  readonly logFileBytes: number;
  readonly backoff: Backoff;
  readonly log: Log;
  /** Aborts when the provider closes, which leaves the pods running. */
  readonly closed: AbortSignal;
}
