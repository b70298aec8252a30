import type { Identity, Renew } from "../../api/authentication.ts";
import { peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import { identities, renews } from "../../api/resources.ts";
import type { AuthParams } from "../../api/shared-schemas.ts";
import { startController } from "../../kube/controller.ts";
import { isOwnedBy, ownedBy } from "../../kube/ensure.ts";
import { hasCode } from "../../kube/errors.ts";
import { warning } from "../../kube/recorder.ts";
import { setStatus } from "../../kube/status.ts";
import { messageOf } from "../../util/errors.ts";
import { isReplica, replicationLabels, tenantIn } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { sliceRequest } from "../slices/credentials.ts";
import { BadRequest, issue, renewalTime } from "./issuer.ts";
import { controlPlaneRequest } from "./tenants.ts";

// A slice's new certificate comes home with its status. The control plane's must be asked for, with a Renew.

const askAgainMs = 30_000;

export function runRenewals(plane: Plane): void {
  const { world } = plane;
  const asking = startController(plane, {
    name: "renewals",
    for: world.identities,
    reconcile: async (ref) => {
      const identity = world.identities.get(ref);
      return identity && !identity.metadata.deletionTimestamp ? ask(plane, identity) : undefined;
    },
  });
  world.renews.onChange(({ object }) => asking.enqueue(object.metadata));

  startController(plane, {
    name: renews.plural,
    for: world.renews,
    reconcile: async (ref) => {
      const renew = world.renews.get(ref);
      if (!renew || !isReplica(renew) || renew.status?.authParams) return undefined;
      try {
        const authParams = await answer(plane, renew);
        await setStatus(world.renews, world.renews.get(ref) ?? renew, { authParams });
        return undefined;
      } catch (error) {
        if (!hasCode(error, 409)) await setStatus(world.renews, renew, { message: messageOf(error) });
        if (!(error instanceof BadRequest)) throw error;
        return Date.now() + askAgainMs;
      }
    },
  });
}

async function ask({ client, world, settings, recorder }: Plane, identity: Identity): Promise<number | undefined> {
  const { metadata, spec = {} } = identity;
  const isOwn = spec.type === "ControlPlane";
  const renew = world.renews.get(metadata);
  const authParams = renew?.status?.authParams;
  if (renew && !isOwnedBy(renew, identity)) return undefined;
  if (renew && authParams && !renew.metadata.deletionTimestamp) {
    // The address stays, since whoever peered may have chosen another than the provider publishes.
    const renewed = { authParams: { signedCRT: authParams.signedCRT, ca: authParams.ca } };
    const patch = { metadata: { annotations: { [peeringAnnotations.renew]: null } }, ...(isOwn && { spec: renewed }) };
    world.identities.assume(await client.patch(identities, metadata, "merge", patch));
    await world.renews.delete(renew);
  }
  if (renew?.status?.message) recorder.record(identities, identity, warning("NotRenewed", renew.status.message));
  if (renew) return undefined;

  const dueAt =
    metadata.annotations?.[peeringAnnotations.renew] === "true" ? 1 : isOwn ? renewalTime(spec.authParams) : 0;
  if (dueAt === 0 || Date.now() < dueAt) return dueAt;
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
  world.renews.assume(await client.create(renews, request));
  return undefined;
}

/** Signs again what has been checked before. Nothing in a Renew chooses a subject or a key. */
async function answer(plane: Plane, { metadata: { namespace }, spec }: Renew): Promise<AuthParams> {
  const { world } = plane;
  const tenant = tenantIn(world, namespace);
  if (!tenant) throw new BadRequest("there is no Tenant in this namespace");
  if (spec?.identityType !== "ResourceSlice") {
    const request = await controlPlaneRequest(tenant);
    if (!renewalTime(tenant.status?.authParams, request.publicKey))
      throw new BadRequest("the Tenant has no certificate to renew");
    return issue(plane, request, tenant.spec?.proxyURL);
  }
  const ref = { namespace, name: spec.resourceSliceRef?.name ?? "" };
  const slice = world.slices.get(ref);
  if (!slice || !isReplica(slice) || !slice.status?.authParams)
    throw new BadRequest(`slice "${ref.name}" has no certificate to renew`);
  const authParams = await issue(plane, await sliceRequest(world, slice, tenant), tenant.spec?.proxyURL);
  const latest = world.slices.get(ref) ?? slice;
  await setStatus(world.slices, latest, { ...latest.status, authParams });
  return authParams;
}
