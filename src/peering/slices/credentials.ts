import type { Tenant } from "../../api/authentication.ts";
import { sliceUser } from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import type { AuthParams } from "../../api/shared-schemas.ts";
import { onEdit, startController } from "../../kube/controller.ts";
import { hasCode } from "../../kube/errors.ts";
import { setStatus, withCondition } from "../../kube/status.ts";
import { messageOf } from "../../util/errors.ts";
import { BadRequest, checkRequest, credential, renewalTime, type CheckedRequest } from "../authentication/issuer.ts";
import { isReplica, tenantIn } from "../peers.ts";
import type { Plane, World } from "../plane.ts";
import { verdict } from "./verdict.ts";

/** On the provider: issues each slice's certificate, and another before that expires. */
export function runSliceCredentials(plane: Plane): void {
  const { world } = plane;
  const loop = startController(plane, {
    name: "slice credentials",
    for: world.slices,
    reconcile: async (ref) => {
      const slice = world.slices.get(ref);
      if (!slice || !isReplica(slice) || !slice.spec?.csr || slice.metadata.deletionTimestamp) return undefined;
      const report = async (authParams: AuthParams | undefined, refusal?: string): Promise<void> => {
        // Signing takes a while, and the slice's resources are decided meanwhile.
        const latest = world.slices.get(ref);
        if (latest?.metadata.uid !== slice.metadata.uid || !latest || latest.spec?.csr !== slice.spec?.csr) return;
        const conditions = withCondition(latest.status?.conditions, verdict("Authentication", refusal));
        await setStatus(world.slices, latest, { ...latest.status, conditions, authParams });
      };
      try {
        const authParams = await credentialFor(plane, slice);
        await report(authParams);
        return renewalTime(authParams);
      } catch (error) {
        const isFinal = error instanceof BadRequest;
        // A certificate that is in use is not withdrawn because its successor is late.
        if (isFinal || (!slice.status?.authParams && !hasCode(error, 409))) await report(undefined, messageOf(error));
        if (!isFinal) throw error;
        return undefined;
      }
    },
  });
  onEdit(
    world.tenants,
    ({ spec, metadata }) => [spec, metadata.deletionTimestamp],
    ({ metadata }) => world.slices.list(metadata.namespace).forEach((slice) => loop.enqueue(slice.metadata)),
  );
}

export async function sliceRequest(
  world: World,
  { metadata, spec }: ResourceSlice,
  tenant: Tenant,
): Promise<CheckedRequest> {
  const consumer = tenant.spec?.clusterID ?? "";
  const commonName = sliceUser(metadata.name, consumer);
  // The hash in the name is short enough to be aimed at, and a UUID ends as such a name does.
  const isAnothers = (id = ""): boolean =>
    id === commonName || (id !== consumer && sliceUser(metadata.name, id) === commonName);
  if (world.tenants.list().some((each) => isAnothers(each.spec?.clusterID)))
    throw new BadRequest(`the user name ${commonName} is another tenant's`);
  return checkRequest(spec?.csr, { commonName, organization: consumer });
}

async function credentialFor(plane: Plane, slice: ResourceSlice): Promise<AuthParams> {
  const tenant = tenantIn(plane.world, slice.metadata.namespace);
  if (!tenant) throw new BadRequest("the provider has no Tenant for this cluster");
  const request = await sliceRequest(plane.world, slice, tenant);
  return credential(plane, request, slice.status?.authParams, tenant.spec?.proxyURL);
}
