import type { Tenant } from "../../api/authentication.ts";
import { controlPlaneGroup, names } from "../../api/peering-names.ts";
import { tenants } from "../../api/resources.ts";
import type { AuthParams } from "../../api/shared-schemas.ts";
import { inThatNamespace, sameNamespace, startController, watch } from "../../kube/controller.ts";
import { binding, ensure, ownedBy, rbacGroup, uncached } from "../../kube/ensure.ts";
import { hasCode } from "../../kube/errors.ts";
import { warning } from "../../kube/recorder.ts";
import { roleBindings } from "../../kube/resources.ts";
import { setStatus } from "../../kube/status.ts";
import { messageOf } from "../../util/errors.ts";
import type { PeeringContext } from "../context.ts";
import { tenantIn } from "../peers.ts";
import { BadRequest, checkRequest, credential, credentialRenewalTime, type CheckedRequest } from "./issuer.ts";
import { checkHandshake } from "./nonces.ts";

/** Gives each tenant's control plane its certificate and its RoleBinding. */
export function runTenants(context: PeeringContext): void {
  const { caches, recorder } = context;
  startController(context, {
    name: tenants.plural,
    for: caches.tenants,
    watches: [
      watch(caches.secrets, sameNamespace),
      watch(caches.roleBindings, sameNamespace),
      watch(caches.namespaces, inThatNamespace),
    ],
    reconcile: async (ref) => {
      const tenant = caches.tenants.get(ref);
      if (!tenant || tenant !== tenantIn(caches, ref.namespace)) return;
      const report = (status: Tenant["status"]): Promise<Tenant> =>
        setStatus(caches.tenants, tenant, {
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
        const authParams = await admit(context, tenant);
        await report({ authParams });
        return credentialRenewalTime(authParams);
      } catch (error) {
        if (!hasCode(error, 409)) await report({ message: messageOf(error) });
        if (!(error instanceof BadRequest)) throw error;
        return recorder.record(tenants, tenant, warning("HandshakeFailed", error.message));
      }
    },
  });
}

export function controlPlaneRequest({ spec }: Tenant): Promise<CheckedRequest> {
  return checkRequest(spec?.csr, { commonName: spec?.clusterID ?? "", organization: controlPlaneGroup });
}

async function admit(context: PeeringContext, tenant: Tenant): Promise<AuthParams> {
  const { metadata, spec, status } = tenant;
  const request = await controlPlaneRequest(tenant);
  // A key that has a certificate has been through the handshake.
  if (!credentialRenewalTime(status?.authParams, request.publicKey))
    checkHandshake(tenant, context.caches.secrets.list(metadata.namespace), request.publicKey);
  const own = {
    namespace: metadata.namespace,
    name: names.controlPlaneBinding,
    ownerReferences: ownedBy(tenants, tenant),
  };
  const user = { apiGroup: rbacGroup, kind: "User", name: request.commonName };
  await ensure(uncached(context.client, roleBindings), binding(own, names.controlPlaneRole, [user]));
  return credential(context, request, status?.authParams, spec?.proxyURL);
}
