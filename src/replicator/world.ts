import type { ClusterDetector, Replicator } from "../api/replicator.ts";
import type { Cache } from "../kube/cache.ts";
import type { ControllerContext } from "../kube/controller.ts";
import type { Authorities } from "./authorities.ts";
import type { Fleet } from "./fleet.ts";

/** What the primary knows. */
export interface Replication extends ControllerContext {
  readonly replicators: Cache<Replicator>;
  readonly detectors: Cache<ClusterDetector>;
  readonly authorities: Authorities;
  readonly fleet: Fleet;
  /** Until then, a target may look like none. */
  isLoaded(): boolean;
  targetsOf(replicator: Replicator): string[];
}
