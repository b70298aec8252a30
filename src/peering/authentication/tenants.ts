import type { Tenant } from "../../api/authentication.ts";
import { controlPlaneGroup, names } from "../../api/peering-names.ts";
import { tenants } from "../../api/resources.ts";
import type { AuthParams } from "../../api/shared-schemas.ts";
import { startController } from "../../kube/controller.ts";
import { binding, ensure, ownedBy, rbacGroup, uncached } from "../../kube/ensure.ts";
import { hasCode } from "../../kube/errors.ts";
import { warning } from "../../kube/recorder.ts";
import { roleBindings } from "../../kube/resources.ts";
import { setStatus } from "../../kube/status.ts";
import { messageOf } from "../../util/errors.ts";
import { tenantIn } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { BadRequest, checkRequest, credential, renewalTime, type CheckedRequest } from "./issuer.ts";
import { checkHandshake } from "./nonces.ts";

/** Gives each tenant's control plane its certificate and its rights. */
export function runTenants(plane: Plane): void {
  const { world, recorder } = plane;
  const loop = startController(plane, {
    name: tenants.plural,
    for: world.tenants,
    reconcile: async (ref) => {
      const tenant = world.tenants.get(ref);
      if (!tenant || tenant !== tenantIn(world, ref.namespace)) return;
      const report = (status: Tenant["status"]): Promise<Tenant> =>
        setStatus(world.tenants, tenant, {
          ...tenant.status,
          tenantNamespace: ref.namespace,
          message: undefined,
          ...status,
        });
      if (tenant.spec?.authzPolicy === "TolerateNoHandshake") {
        await report({});
        return;
      }
      try {
        const authParams = await admit(plane, tenant);
        await report({ authParams });
        return renewalTime(authParams);
      } catch (error) {
        if (!hasCode(error, 409)) await report({ message: messageOf(error) });
        if (!(error instanceof BadRequest)) throw error;
        return recorder.record(tenants, tenant, warning("HandshakeFailed", error.message));
      }
    },
  });
  const enqueueIn = (namespace: string | undefined): void =>
    world.tenants.list(namespace).forEach(({ metadata }) => loop.enqueue(metadata));
  for (const cache of [world.secrets, world.roleBindings])
    cache.onChange(({ object }) => enqueueIn(object.metadata.namespace));
  world.namespaces.onChange(({ object }) => enqueueIn(object.metadata.name));
}

export function controlPlaneRequest({ spec }: Tenant): Promise<CheckedRequest> {
  return checkRequest(spec?.csr, { commonName: spec?.clusterID ?? "", organization: controlPlaneGroup });
}

async function admit(plane: Plane, tenant: Tenant): Promise<AuthParams> {
  const { metadata, spec, status } = tenant;
  const request = await controlPlaneRequest(tenant);
  // A key that has a certificate has been through the handshake.
  if (!renewalTime(status?.authParams, request.publicKey))
    checkHandshake(tenant, plane.world.secrets.list(metadata.namespace), request.publicKey);
  const own = {
    namespace: metadata.namespace,
    name: names.controlPlaneBinding,
    ownerReferences: ownedBy(tenants, tenant),
  };
  const user = { apiGroup: rbacGroup, kind: "User", name: request.commonName };
  await ensure(uncached(plane.client, roleBindings), binding(own, names.controlPlaneRole, [user]));
  return credential(plane, request, status?.authParams, spec?.proxyURL);
}
