import type { Tenant } from "../../api/authentication.ts";
import { sliceUser } from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import type { AuthParams } from "../../api/shared-schemas.ts";
import { hasCode, messageOf } from "../../kube/errors.ts";
import { onEdit, runLoop } from "../control.ts";
import { BadRequest, checkRequest, issue, renewalTime, type CheckedRequest } from "../peering/issuer.ts";
import { isReplica, tenantIn } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { setStatus, withCondition } from "../writes.ts";
import { verdict } from "./verdict.ts";

/** On the provider: issues each slice's certificate, and another before that expires. */
export function runSliceCredentials(plane: Plane): void {
  const { world } = plane;
  const loop = runLoop(plane, {
    name: "slice credentials",
    over: world.slices,
    reconcile: async (ref) => {
      const slice = world.slices.get(ref);
      if (!slice || !isReplica(slice) || !slice.spec?.csr || slice.metadata.deletionTimestamp) return undefined;
      const report = async (authParams: AuthParams | undefined, refusal?: string): Promise<void> => {
        // Signing takes a while, and the slice's resources are decided meanwhile.
        const latest = world.slices.get(ref);
        if (!latest || latest.spec?.csr !== slice.spec?.csr) return;
        const conditions = withCondition(latest.status?.conditions, verdict("Authentication", refusal));
        await setStatus(world.slices, latest, { ...latest.status, conditions, authParams });
      };
      try {
        const authParams = await credentialFor(plane, slice);
        await report(authParams);
        return renewalTime(authParams);
      } catch (error) {
        const isFinal = error instanceof BadRequest || hasCode(error, 422);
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
    ({ metadata }) => world.slices.list(metadata.namespace).forEach((slice) => loop.recheck(slice.metadata)),
  );
}

export function sliceRequest({ metadata, spec }: ResourceSlice, tenant: Tenant): Promise<CheckedRequest> {
  const consumer = tenant.spec?.clusterID ?? "";
  return checkRequest(spec?.csr, { commonName: sliceUser(metadata.name, consumer), organization: consumer });
}

async function credentialFor(plane: Plane, slice: ResourceSlice): Promise<AuthParams | undefined> {
  const tenant = tenantIn(plane.world, slice.metadata.namespace);
  if (!tenant) throw new BadRequest("the provider has no Tenant for this cluster");
  const request = await sliceRequest(slice, tenant);
  const { authParams } = slice.status ?? {};
  return Date.now() < renewalTime(authParams, request.publicKey)
    ? authParams
    : issue(plane, request, tenant.spec?.proxyURL);
}
