import type { Identity, Renew } from "../../api/authentication.ts";
import { isReplica } from "../../api/health.ts";
import { peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import { identities, renews } from "../../api/resources.ts";
import type { AuthParams } from "../../api/shared-schemas.ts";
import { sameName, startController, watch, type RequeueAt } from "../../kube/controller.ts";
import { create, isOwnedBy, mergePatch, ownedBy } from "../../kube/ensure.ts";
import { hasCode } from "../../kube/errors.ts";
import { warning } from "../../kube/recorder.ts";
import { setStatus } from "../../kube/status.ts";
import { messageOf } from "../../util/errors.ts";
import type { PeeringContext } from "../context.ts";
import { replicationLabels, tenantIn } from "../peers.ts";
import { sliceRequest } from "../slices/credentials.ts";
import { BadRequest, issue, credentialRenewalTime } from "./issuer.ts";
import { controlPlaneRequest } from "./tenants.ts";

// A slice's new certificate reaches the consumer in the slice's status. The control plane must ask, with a Renew.

const retryMs = 30_000;

export function runRenewals(context: PeeringContext): void {
  const { caches } = context;
  startController(context, {
    name: "renewals",
    for: caches.identities,
    watches: [watch(caches.renews, sameName)],
    reconcile: async (ref) => {
      const identity = caches.identities.get(ref);
      return identity && !identity.metadata.deletionTimestamp ? requestRenewal(context, identity) : undefined;
    },
  });
  startController(context, {
    name: renews.plural,
    for: caches.renews,
    reconcile: async (ref) => {
      const renew = caches.renews.get(ref);
      if (!renew || !isReplica(renew) || renew.status?.authParams) return undefined;
      try {
        const authParams = await renewCertificate(context, renew);
        await setStatus(caches.renews, caches.renews.get(ref) ?? renew, { authParams });
      } catch (error) {
        if (!hasCode(error, 409)) await setStatus(caches.renews, renew, { message: messageOf(error) });
        if (!(error instanceof BadRequest)) throw error;
        return Date.now() + retryMs;
      }
    },
  });
}

/** On the consumer: creates a Renew when the certificate is due, and stores the answer in the Identity. */
async function requestRenewal({ caches, settings, recorder }: PeeringContext, identity: Identity): Promise<RequeueAt> {
  const { metadata, spec = {} } = identity;
  const isControlPlane = spec.type === "ControlPlane";
  const renew = caches.renews.get(metadata);
  const authParams = renew?.status?.authParams;
  if (renew && !isOwnedBy(renew, identity)) return undefined;
  if (renew && authParams && !renew.metadata.deletionTimestamp) {
    // The address stays, since whoever peered may have chosen another than the provider publishes.
    const renewed = { authParams: { signedCRT: authParams.signedCRT, ca: authParams.ca } };
    const annotations = { [peeringAnnotations.renew]: null };
    await mergePatch(caches.identities, metadata, {
      metadata: { annotations },
      ...(isControlPlane && { spec: renewed }),
    });
    await caches.renews.delete(renew);
  }
  if (renew?.status?.message) recorder.record(identities, identity, warning("NotRenewed", renew.status.message));
  if (renew) return undefined;

  const isForced = metadata.annotations?.[peeringAnnotations.renew] === "true";
  const dueAt = isControlPlane ? credentialRenewalTime(spec.authParams) : 0;
  if (!isForced && (dueAt === 0 || Date.now() < dueAt)) return dueAt;
  const slice = metadata.labels?.[peeringLabels.sliceName];
  const request: Renew = {
    metadata: {
      namespace: metadata.namespace,
      name: metadata.name,
      labels: replicationLabels(spec.clusterID ?? ""),
      ownerReferences: ownedBy(identities, identity),
    },
    spec: {
      consumerClusterID: settings.clusterId,
      identityType: spec.type,
      ...(slice && { resourceSliceRef: { name: slice } }),
    },
  };
  await create(caches.renews, request);
}

/** On the provider: signs the CSR of the Tenant or slice again. A Renew cannot choose another subject or key. */
async function renewCertificate(
  context: PeeringContext,
  { metadata: { namespace }, spec }: Renew,
): Promise<AuthParams> {
  const { caches } = context;
  const tenant = tenantIn(caches, namespace);
  if (!tenant) throw new BadRequest("there is no Tenant in this namespace");
  if (spec?.identityType !== "ResourceSlice") {
    const request = await controlPlaneRequest(tenant);
    if (!credentialRenewalTime(tenant.status?.authParams, request.publicKey))
      throw new BadRequest("the Tenant has no certificate to renew");
    return issue(context, request, tenant.spec?.proxyURL);
  }
  const ref = { namespace, name: spec.resourceSliceRef?.name ?? "" };
  const slice = caches.slices.get(ref);
  if (!slice || !isReplica(slice) || !slice.status?.authParams)
    throw new BadRequest(`slice "${ref.name}" has no certificate to renew`);
  const authParams = await issue(context, await sliceRequest(caches, slice, tenant), tenant.spec?.proxyURL);
  const latest = caches.slices.get(ref) ?? slice;
  await setStatus(caches.slices, latest, { ...latest.status, authParams });
  return authParams;
}
