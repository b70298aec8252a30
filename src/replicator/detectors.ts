import { peeringLabels } from "../api/peering-names.ts";
import { detectorNamespace, primaryName, roleLabel } from "../api/replicator-names.ts";
import { selects } from "../api/replicator-targets.ts";
import type { ClusterDetector, Replicator } from "../api/replicator.ts";
import type { Cache } from "../kube/cache.ts";
import { startController, type ControllerContext } from "../kube/controller.ts";
import { ensure, madeByUs } from "../kube/ensure.ts";
import { hasCode, ignoreStatus } from "../kube/errors.ts";
import { namespaces } from "../kube/resources.ts";
import { setStatus } from "../kube/status.ts";
import type { Fleet } from "./fleet.ts";
import { Member } from "./member.ts";

/** Keeps one ClusterDetector for each cluster of the fleet. */
export function runDetectors(
  control: ControllerContext,
  fleet: Fleet,
  detectors: Cache<ClusterDetector>,
  replicators: Cache<Replicator>,
): void {
  async function retire(detector: ClusterDetector): Promise<void> {
    const ours = !!detector.metadata.labels?.[peeringLabels.managedBy];
    // Its labels are all that says it is a target. Were they lost with a Secret that is then restored, it would be pruned.
    const selector = replicators.list().find((replicator) => selects(replicator, detector));
    if (ours && !fleet.fault && !selector) return detectors.delete(detector);
    const kept = selector ? `; this stays while Replicator ${selector.metadata.name} selects it` : "";
    const reason = fleet.fault ?? `the kubeconfig Secret has no context for it${kept}`;
    await setStatus(detectors, detector, { clusterstatus: "UNKNOWN", reason });
  }

  const loop = startController(control, {
    name: "clusterdetectors",
    for: detectors,
    needs: [fleet.secret, replicators],
    async reconcile(ref) {
      const [entry, current] = [fleet.get(ref.name), detectors.get(ref)];
      if (!entry) return current && retire(current);
      const { member, context, cluster, user } = entry;
      const labels = { ...madeByUs, [roleLabel]: ref.name === primaryName ? "primary" : "secondary" };
      const wanted = { metadata: { ...ref, labels }, spec: { context, cluster, user } };
      const detector = await ensure(detectors, wanted).catch(async (error: unknown) => {
        if (!hasCode(error, 404)) throw error;
        await ignoreStatus(control.client.create(namespaces, { metadata: { name: detectorNamespace } }), 409);
        return ensure(detectors, wanted);
      });
      const health = member instanceof Member ? member.health.value : member;
      if (health === "running") await setStatus(detectors, detector, { clusterstatus: "RUNNING" });
      else if (health !== "probing")
        await setStatus(detectors, detector, { clusterstatus: "UNKNOWN", reason: health.message });
    },
  });
  const enqueueStrangers = (): void => {
    for (const { metadata } of detectors.list()) if (!fleet.get(metadata.name)) loop.enqueue(metadata);
  };
  fleet.onChange((name) => {
    loop.enqueue({ namespace: detectorNamespace, name });
    enqueueStrangers();
  });
  replicators.onChange(enqueueStrangers);
}
