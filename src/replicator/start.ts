import { detectorNamespace } from "../api/replicator-names.ts";
import { targetsOf } from "../api/replicator-targets.ts";
import { clusterDetectors, replicators as replicatorKind } from "../api/resources.ts";
import { Cache } from "../kube/cache.ts";
import type { ControllerContext } from "../kube/controller.ts";
import { namespaces } from "../kube/resources.ts";
import { InputError } from "../util/errors.ts";
import { Authorities } from "./authorities.ts";
import { TargetClusters } from "./clusters.ts";
import { runReplicators } from "./controller.ts";
import { runDetectors } from "./detectors.ts";

export { replicatorHook } from "./admission.ts";

export interface ReplicationSettings {
  /** Holds the authorities. */
  readonly namespace: string;
  readonly allowedCommands: readonly string[];
  readonly certificateLifetimeMs: number;
}

/** Checks that replication can work, and returns a function that starts it in the leader. */
export async function prepareReplication(
  control: ControllerContext,
  settings: ReplicationSettings,
): Promise<() => void> {
  const replicators = new Cache(control, replicatorKind).start();
  const detectors = new Cache(control, clusterDetectors, { namespace: detectorNamespace }).start();
  for (const cache of [replicators, detectors]) {
    const state = await cache.settled();
    if (typeof state === "string") continue;
    const remedy = state.code === 404 ? "manifests/crds" : "manifests/rbac/replicator.yaml";
    throw new InputError(
      `--enable-replicator: cannot watch ${cache.resource.plural}: ${state.message}; apply ${remedy}`,
    );
  }
  const primaryId = (await control.client.get(namespaces, { name: "kube-system" }))?.metadata.uid;
  if (!primaryId) throw new InputError("--enable-replicator: this cluster has no namespace kube-system to be known by");

  return () => {
    const authorities = new Authorities(control, settings.namespace, settings.certificateLifetimeMs);
    const clusters = new TargetClusters(control, primaryId, settings.allowedCommands);
    runDetectors(control, clusters, detectors, replicators);
    runReplicators({
      ...control,
      replicators,
      detectors,
      authorities,
      clusters,
      isLoaded: () => [detectors, authorities.cache, clusters.secret].every((cache) => cache.state() === "ready"),
      targetsOf: (replicator) => targetsOf(replicator, detectors.list()),
    });
    clusters.start();
  };
}
