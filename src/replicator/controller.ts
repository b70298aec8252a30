import { finalizer } from "../api/replicator-names.ts";
import type { Replicator } from "../api/replicator.ts";
import { replicators as replicatorKind } from "../api/resources.ts";
import { allKeys, startController, watch, watchEvents, type RequeueAt } from "../kube/controller.ts";
import { hasCode } from "../kube/errors.ts";
import { digest } from "../kube/objects.ts";
import { warning } from "../kube/recorder.ts";
import { setFinalizer, setStatus } from "../kube/status.ts";
import { NameTaken } from "../reflect/copies.ts";
import { messageOf } from "../util/errors.ts";
import { ClusterController, replicatorOf } from "./cluster-controller.ts";
import { TargetCluster } from "./cluster.ts";
import type { ReplicatorContext } from "./context.ts";
import { statusOf, type ClusterView } from "./status.ts";

/** Keeps each Replicator's finalizer, certificates and status. The ClusterControllers write the replicas. */
export function runReplicators(context: ReplicatorContext): void {
  const { replicators, detectors, authorities, clusters } = context;
  const controllers = new WeakMap<TargetCluster, ClusterController>();

  function controllerOf(target: TargetCluster): ClusterController {
    const controller =
      controllers.get(target) ?? new ClusterController(context, target, (name) => loop.enqueue({ name }));
    controllers.set(target, controller);
    return controller;
  }

  function viewOf(cluster: string, name: string): ClusterView {
    const target = clusters.get(cluster)?.target;
    if (target instanceof TargetCluster) return { state: target.state(), report: controllerOf(target).reportOn(name) };
    const unknown = `no such cluster; "twinlet cluster add" adds one, and there are ${clusters.names().join(", ")}`;
    return { state: target ?? { reason: "UnknownCluster", message: clusters.fault ?? unknown } };
  }

  /** The inputs of each Replicator's last sync. Every report leads back here, so only new inputs may start another. */
  const lastInputs = new Map<string, unknown[]>();
  function syncIfChanged(name: string, ...inputs: unknown[]): void {
    const before = lastInputs.get(name);
    if (before?.length === inputs.length && inputs.every((each, index) => each === before[index])) return;
    if (inputs.length > 0) lastInputs.set(name, inputs);
    else lastInputs.delete(name);
    for (const cluster of clusters.names()) {
      const target = clusters.get(cluster)?.target;
      if (target instanceof TargetCluster) controllerOf(target).controller.enqueue({ name });
    }
  }

  async function reconcile(name: string): Promise<RequeueAt> {
    let replicator = replicators.get({ name });
    if (!replicator) return syncIfChanged(name);
    replicator = await setFinalizer(replicators, replicator, finalizer, true);
    const { metadata, spec } = replicator;
    const isSecure = spec.ingressSecureEnabled && !metadata.deletionTimestamp;
    const renewAt = isSecure ? await authorities.ensure(replicator) : undefined;

    const secrets = authorities.namesFor(replicator, () => replicators.list());
    const targets = context.targetsOf(replicator);
    const named = { ...replicator, status: { ...replicator.status, secrets } };
    const status = statusOf(named, targets, (cluster) => viewOf(cluster, name));
    if (metadata.deletionTimestamp && status.clusters?.length === 0) {
      await authorities.drop(replicator);
      await setFinalizer(replicators, replicator, finalizer, false);
      return;
    }
    replicator = await setStatus(replicators, replicator, status);
    syncIfChanged(name, syncInputHash(replicator), targets.join(), authorities.certificatesOf(replicator));
    return renewAt;
  }

  const loop = startController(context, {
    name: "replicators",
    workers: 8,
    for: replicators,
    needs: [detectors, authorities.cache, clusters.secret],
    watches: [
      watchEvents(clusters, allKeys),
      watch(detectors, allKeys, ({ metadata }) => metadata.labels),
      watch(authorities.cache, replicatorOf),
    ],
    reconcile: ({ name }) =>
      reconcile(name).catch((error: unknown) => {
        const replicator = replicators.get({ name });
        if (replicator && (error instanceof NameTaken || hasCode(error, 403, 404, 422)))
          context.recorder.record(replicatorKind, replicator, warning("FailedReplication", messageOf(error)));
        throw error;
      }),
  });
}

/** Hashes what a sync reads. Reports are left out, or an error with varying text would be retried with no backoff. */
function syncInputHash({ metadata, status = {} }: Replicator): string {
  const inventories = status.clusters?.map(({ name, inventory }) => [name, inventory]);
  return digest([{ ...metadata, resourceVersion: undefined }, status.observedGeneration, status.secrets, inventories]);
}
