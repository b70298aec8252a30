import { copyPermissions } from "../api/permissions.ts";
import { digest } from "../kube/objects.ts";
import { resourceClaims } from "../kube/resources.ts";
import type { ResourceClaim } from "../kube/types.ts";
import { twinMetadata } from "../translate/metadata.ts";
import { deviceClaimNames } from "../translate/pod-devices.ts";
import { defineKind, passes, type ReflectedKind } from "./kind.ts";

export const resourceClaim = defineKind({
  name: "resourceclaim",
  resource: resourceClaims,
  plural: "ResourceClaims",
  permissions: copyPermissions(
    "ResourceClaims",
    "resourceclaims.resource.k8s.io",
    "pods that claim devices do not start",
  ),
  namedBy: deviceClaimNames,
});

/** The copy has the claim's spec alone, and the provider allocates it again from its own devices. */
export function resourceClaimKind(isInUse: (claim: ResourceClaim) => boolean): ReflectedKind<ResourceClaim> {
  return {
    wanted: (claim) => passes(claim, "DenyList") && isInUse(claim),
    twin: ({ metadata, spec }, context) => ({ metadata: twinMetadata(metadata, context), spec }),
    mustReplace: (twin, desired) => digest(twin.spec) !== digest(desired.spec),
  };
}
