import type { ClusterDetector, Replicator } from "../api/replicator.ts";
import type { Cache } from "../kube/cache.ts";
import type { ControllerContext } from "../kube/controller.ts";
import type { Authorities } from "./authorities.ts";
import type { TargetClusters } from "./clusters.ts";

/** What the Replicator's controllers share, on the primary cluster. */
export interface ReplicatorContext extends ControllerContext {
  readonly replicators: Cache<Replicator>;
  readonly detectors: Cache<ClusterDetector>;
  readonly authorities: Authorities;
  readonly clusters: TargetClusters;
  /** Until the caches have loaded, a cluster that is a target may seem not to be one. */
  isLoaded(): boolean;
  targetsOf(replicator: Replicator): string[];
}
