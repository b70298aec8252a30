import type { Tenant } from "../../api/authentication.ts";
import { isReplica } from "../../api/health.ts";
import { sliceUser } from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import type { AuthParams } from "../../api/shared-schemas.ts";
import { sameNamespace, startController, watch } from "../../kube/controller.ts";
import { hasCode } from "../../kube/errors.ts";
import { setStatus, withCondition } from "../../kube/status.ts";
import { messageOf } from "../../util/errors.ts";
import {
  BadRequest,
  checkRequest,
  credential,
  credentialRenewalTime,
  type CheckedRequest,
} from "../authentication/issuer.ts";
import type { Caches, PeeringContext } from "../context.ts";
import { tenantIn } from "../peers.ts";
import { decision } from "./decision.ts";

/** On the provider: issues each slice's certificate, and another before that expires. */
export function runSliceCredentials(context: PeeringContext): void {
  const { caches } = context;
  startController(context, {
    name: "slice credentials",
    for: caches.slices,
    watches: [watch(caches.tenants, sameNamespace, ({ spec, metadata }) => [spec, metadata.deletionTimestamp])],
    reconcile: async (ref) => {
      const slice = caches.slices.get(ref);
      if (!slice || !isReplica(slice) || !slice.spec?.csr || slice.metadata.deletionTimestamp) return undefined;
      const report = async (authParams: AuthParams | undefined, refusal?: string): Promise<void> => {
        // Signing takes a while, and the slice's resources are decided meanwhile.
        const latest = caches.slices.get(ref);
        if (latest?.metadata.uid !== slice.metadata.uid || !latest || latest.spec?.csr !== slice.spec?.csr) return;
        const conditions = withCondition(latest.status?.conditions, decision("Authentication", refusal));
        await setStatus(caches.slices, latest, { ...latest.status, conditions, authParams });
      };
      try {
        const authParams = await credentialFor(context, slice);
        await report(authParams);
        return credentialRenewalTime(authParams);
      } catch (error) {
        const isFinal = error instanceof BadRequest;
        // Keep a certificate that is in use when its renewal fails for a reason that may pass.
        if (isFinal || (!slice.status?.authParams && !hasCode(error, 409))) await report(undefined, messageOf(error));
        if (!isFinal) throw error;
        return undefined;
      }
    },
  });
}

export async function sliceRequest(
  caches: Caches,
  { metadata, spec }: ResourceSlice,
  tenant: Tenant,
): Promise<CheckedRequest> {
  const consumer = tenant.spec?.clusterID ?? "";
  const commonName = sliceUser(metadata.name, consumer);
  // A tenant could pick a name that collides with another's: the hash in it is short, and a UUID ends in a similar way.
  const isAnothers = (id = ""): boolean =>
    id === commonName || (id !== consumer && sliceUser(metadata.name, id) === commonName);
  if (caches.tenants.list().some((each) => isAnothers(each.spec?.clusterID)))
    throw new BadRequest(`the user name ${commonName} is another tenant's`);
  return checkRequest(spec?.csr, { commonName, organization: consumer });
}

async function credentialFor(context: PeeringContext, slice: ResourceSlice): Promise<AuthParams> {
  const tenant = tenantIn(context.caches, slice.metadata.namespace);
  if (!tenant) throw new BadRequest("the provider has no Tenant for this cluster");
  const request = await sliceRequest(context.caches, slice, tenant);
  return credential(context, request, slice.status?.authParams, tenant.spec?.proxyURL);
}
