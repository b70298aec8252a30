import { peeringLabels } from "../api/peering-names.ts";
import { detectorNamespace, primaryName, roleLabel } from "../api/replicator-names.ts";
import { selects } from "../api/replicator-targets.ts";
import type { ClusterDetector, Replicator } from "../api/replicator.ts";
import type { Cache } from "../kube/cache.ts";
import { startController, watch, watchEvents, type ControllerContext } from "../kube/controller.ts";
import { ensure, madeByUs } from "../kube/ensure.ts";
import { hasCode, ignoreStatus } from "../kube/errors.ts";
import { namespaces } from "../kube/resources.ts";
import { setStatus } from "../kube/status.ts";
import { TargetCluster } from "./cluster.ts";
import type { TargetClusters } from "./clusters.ts";

/** Keeps one ClusterDetector for the primary and for each context in the kubeconfig Secret. */
export function runDetectors(
  control: ControllerContext,
  clusters: TargetClusters,
  detectors: Cache<ClusterDetector>,
  replicators: Cache<Replicator>,
): void {
  async function handleRemoved(detector: ClusterDetector): Promise<void> {
    const ours = !!detector.metadata.labels?.[peeringLabels.managedBy];
    // Keep a selected detector. If the Secret were restored without its labels, the cluster's replicas would be pruned.
    const selector = replicators.list().find((replicator) => selects(replicator, detector));
    if (ours && !clusters.fault && !selector) return detectors.delete(detector);
    const kept = selector ? `; this stays while Replicator ${selector.metadata.name} selects it` : "";
    const reason = clusters.fault ?? `the kubeconfig Secret has no context for it${kept}`;
    await setStatus(detectors, detector, { clusterstatus: "UNKNOWN", reason });
  }

  const withoutCluster = (): ClusterDetector[] =>
    detectors.list().filter(({ metadata }) => !clusters.get(metadata.name));

  startController(control, {
    name: "clusterdetectors",
    for: detectors,
    needs: [clusters.secret, replicators],
    watches: [
      watchEvents(clusters, (name: string) => [{ namespace: detectorNamespace, name }, ...withoutCluster()]),
      watch(replicators, withoutCluster),
    ],
    async reconcile(ref) {
      const [entry, current] = [clusters.get(ref.name), detectors.get(ref)];
      if (!entry) return current && handleRemoved(current);
      const { target, context, cluster, user } = entry;
      const labels = { ...madeByUs, [roleLabel]: ref.name === primaryName ? "primary" : "secondary" };
      const wanted = { metadata: { ...ref, labels }, spec: { context, cluster, user } };
      const detector = await ensure(detectors, wanted).catch(async (error: unknown) => {
        if (!hasCode(error, 404)) throw error;
        await ignoreStatus(control.client.create(namespaces, { metadata: { name: detectorNamespace } }), 409);
        return ensure(detectors, wanted);
      });
      const health = target instanceof TargetCluster ? target.health.value : target;
      if (health === "running") await setStatus(detectors, detector, { clusterstatus: "RUNNING" });
      else if (health !== "probing")
        await setStatus(detectors, detector, { clusterstatus: "UNKNOWN", reason: health.message });
    },
  });
}
