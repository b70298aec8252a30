import { isDeepStrictEqual } from "node:util";
import type { ControlSettings } from "../../api/controller-settings.ts";
import { machineRules } from "../../api/permissions.ts";
import { providerClusterRules, twinRules, type KindName, type Rule } from "../../api/sync-rights.ts";
import { nameOf } from "../../api/sync-rules.ts";
import { allKeys, singleKey, startController, watch } from "../../kube/controller.ts";
import { binding, ensure, ownedBy, rbacGroup, uncached } from "../../kube/ensure.ts";
import { clusterRoleBindings, clusterRoles, definitions, groupOf, resourceClaims } from "../../kube/resources.ts";
import type { Role } from "../../kube/types.ts";
import type { PeeringContext } from "../context.ts";
import { undrainedTenantIn } from "../peers.ts";

// On the provider: the optional kinds that tenants may use. Both roles are shipped empty, and filled here.

export const twinSyncRole = "twinlet-twin-sync";
const tenantSyncRole = "twinlet-tenant-sync";

/** CRDs and roles are not watched, so they are compared now and then. */
const resyncMs = 30_000;

/** The kinds that tenants may write only if the provider says so. No Quota counts the devices that they claim. */
export function optionalTwinKinds({ tenantKinds, tenantPermissions }: ControlSettings): KindName[] {
  const claims = { group: groupOf(resourceClaims.apiVersion), plural: resourceClaims.plural };
  return [...tenantKinds, ...(tenantPermissions.includes("claimDevices") ? [claims] : [])];
}

export function runTenantKinds(context: PeeringContext): void {
  const { caches } = context;
  startController(context, {
    name: "tenants' kinds",
    // One ClusterRoleBinding names every tenant, so one key does all the work.
    keys: singleKey,
    needs: [caches.tenants],
    watches: [
      watch(caches.tenants, allKeys),
      watch(caches.namespaces, ({ metadata }) => caches.tenants.list(metadata.name).length > 0 && "all"),
    ],
    reconcile: async (_key, log) => {
      await grant({ ...context, log });
      return Date.now() + resyncMs;
    },
  });
}

async function grant(context: PeeringContext): Promise<void> {
  const { client, caches, settings } = context;
  const imports = await clusterScoped(context, settings.tenantImports);
  const rules = [
    ...providerClusterRules([...settings.tenantKinds, ...settings.tenantImports], imports),
    ...(settings.tenantPermissions.includes("readNodes") ? machineRules() : []),
  ];
  await setRules(context, twinSyncRole, twinRules(optionalTwinKinds(settings)));
  const role = await setRules(context, tenantSyncRole, rules);
  const consumers = caches.tenants
    .list()
    .flatMap(({ metadata }) => undrainedTenantIn(caches, metadata.namespace)?.spec?.clusterID ?? []);
  if (role && rules.length > 0 && consumers.length > 0) {
    const subjects = [...new Set(consumers)].sort().map((name) => ({ apiGroup: rbacGroup, kind: "Group", name }));
    const metadata = { name: tenantSyncRole, ownerReferences: ownedBy(clusterRoles, role) };
    await ensure(uncached(client, clusterRoleBindings), binding(metadata, tenantSyncRole, subjects));
    return;
  }
  const stale = await client.get(clusterRoleBindings, { name: tenantSyncRole });
  if (stale) await client.delete(clusterRoleBindings, stale);
}

/** A cluster-wide permission for a namespaced kind would show a tenant everyone's objects. */
async function clusterScoped({ client, log }: PeeringContext, kinds: readonly KindName[]): Promise<KindName[]> {
  const found: KindName[] = [];
  for (const kind of kinds) {
    const definition = await client.get(definitions, { name: nameOf(kind) });
    if (definition?.spec.scope === "Cluster") found.push(kind);
    else
      log.warn(
        `--tenant-imports: ${nameOf(kind)} is not granted, since it ${definition ? "is namespaced" : "has no CRD"}`,
      );
  }
  return found;
}

async function setRules({ client }: PeeringContext, name: string, rules: Rule[]): Promise<Role | undefined> {
  const role = await client.get(clusterRoles, { name });
  if (isDeepStrictEqual(role?.rules ?? [], rules)) return role;
  return client.patch(clusterRoles, { name }, "merge", { rules });
}
