import { claimRules, withVirtualClass } from "../../api/claim-class.ts";
import { annotations } from "../../api/names.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { names, peeringLabels } from "../../api/peering-names.ts";
import { offloadings } from "../../api/resources.ts";
import { deny, withLabel, type Hook } from "../../kube/admission.ts";
import { storageClasses, volumeClaims } from "../../kube/resources.ts";
import type { VolumeClaim } from "../../kube/types.ts";
import { isDnsSubdomain } from "../../kube/validation.ts";
import type { PeeringContext } from "../context.ts";

/** Gives new claims the StorageClass that their namespace's NamespaceOffloading names, if it names one. */
export function claimClassHook({ client }: PeeringContext): Hook<VolumeClaim> {
  return {
    name: "claim-class",
    resources: [volumeClaims],
    operations: ["CREATE"],
    namespaces: withLabel(peeringLabels.offloaded),
    // It sees the namespaces that name no class too, and their claims must not depend on the controller.
    failsOpen: true,
    async mutate({ object: claim }) {
      // Read afresh, since the claim may have been applied together with the NamespaceOffloading.
      const offloading = await client.get(offloadings, { namespace: claim.metadata.namespace, name: names.offloading });
      const storageClass = offloading?.metadata.annotations?.[annotations.storageClass];
      if (!storageClass || offloading.metadata.deletionTimestamp || offloading.spec.podOffloadingStrategy === "Local")
        return claim;
      return withVirtualClass(claim, claimRules(storageClass, await client.list(storageClasses, {})));
    },
  };
}

/** Denies a class name that would make every new claim invalid. */
export function checkClassName({ metadata }: NamespaceOffloading): void {
  const name = metadata.annotations?.[annotations.storageClass];
  if (name && !metadata.deletionTimestamp && !isDnsSubdomain(name))
    deny(`metadata.annotations[${annotations.storageClass}]`, `"${name}" is not the name of a StorageClass`);
}
