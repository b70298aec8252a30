import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { names, peeringLabels } from "../../api/peering-names.ts";
import { placed, placementRules } from "../../api/placement-rules.ts";
import { offloadings } from "../../api/resources.ts";
import { deny, unlessSkipped, withLabel, type Hook } from "../../kube/admission.ts";
import { pods } from "../../kube/resources.ts";
import type { Pod } from "../../kube/types.ts";
import type { PeeringContext } from "../context.ts";
import { goesOnlyToShared } from "../offloading/destinations.ts";
import { labelNamespace } from "../offloading/home-namespace.ts";
import { peerOf } from "../peers.ts";
import { checkClassName, claimClassHook } from "./claim-class.ts";
import { checkChange, checkNew } from "./offloading-checks.ts";
import { awaitHook, probeHook } from "./probe.ts";

const probe = "offloaded-namespace";

export function offloadingHooks(context: PeeringContext): Hook[] {
  const { client, caches, settings } = context;
  const namespaces = withLabel(peeringLabels.offloaded);
  const placement: Hook<Pod> = {
    name: "pod-placement",
    resources: [pods],
    operations: ["CREATE"],
    namespaces,
    async mutate({ object: pod }) {
      // Read afresh, since the pod may have been applied together with a new or changed NamespaceOffloading.
      const offloading = await client.get(offloadings, { namespace: pod.metadata.namespace, name: names.offloading });
      return offloading && !offloading.metadata.deletionTimestamp
        ? placed(pod, placementRules(offloading.spec, settings.runtimeClass))
        : pod;
    },
  };
  const validation: Hook<NamespaceOffloading> = {
    name: "offloading",
    resources: [offloadings],
    objects: unlessSkipped,
    async validate({ object, before, dryRun, warn }) {
      checkClassName(object);
      if (before) return checkChange(object, before).forEach(warn);
      const { namespace = "" } = object.metadata;
      if (namespace === settings.namespace || namespace.startsWith("kube-") || peerOf(caches, object.metadata))
        deny(
          "metadata.namespace",
          `${namespace} holds what this cluster or twinlet itself runs on, and cannot be offloaded`,
        );
      checkNew(object, settings.clusterId, caches.offloadings.list(), goesOnlyToShared(caches, object));
      if (dryRun) return;
      // The next object in the same file may be a pod.
      await labelNamespace(context, namespace, object);
      if (await awaitHook(client, probe, namespace, 5000))
        warn("pods made in the next moments may miss this namespace's strategy");
    },
  };
  return [placement, claimClassHook(context), validation, probeHook(probe, namespaces)];
}
