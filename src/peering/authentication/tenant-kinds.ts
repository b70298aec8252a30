import { isDeepStrictEqual } from "node:util";
import { providerClusterRules, twinRules, type KindName, type Rule } from "../../api/sync-rights.ts";
import { nameOf } from "../../api/sync-rules.ts";
import { startController, type Controller } from "../../kube/controller.ts";
import { binding, ensure, ownedBy, rbacGroup, uncached } from "../../kube/ensure.ts";
import { clusterRoleBindings, clusterRoles, definitions } from "../../kube/resources.ts";
import type { Role } from "../../kube/types.ts";
import { welcomeTenantIn } from "../peers.ts";
import type { Plane } from "../plane.ts";

// On the provider: the custom kinds that tenants may use. Both roles are shipped empty, and filled here.

export const twinSyncRole = "twinlet-twin-sync";
const tenantSyncRole = "twinlet-tenant-sync";

/** CRDs and roles are not watched, so they are compared now and then. */
const lookAgainMs = 30_000;

export function runTenantKinds(plane: Plane): void {
  const { world } = plane;
  const all = { name: "all" };
  const loop: Controller = startController(plane, {
    name: "tenants' kinds",
    for: world.tenants,
    reconcile: async ({ namespace }) => {
      // One binding names every tenant, so one key does the work.
      if (namespace) return loop.enqueue(all);
      await grant(plane);
      return Date.now() + lookAgainMs;
    },
  });
  world.namespaces.onChange(({ object }) => world.tenants.list(object.metadata.name).length > 0 && loop.enqueue(all));
  loop.enqueue(all);
}

async function grant(plane: Plane): Promise<void> {
  const { client, world, settings } = plane;
  const imports = await clusterScoped(plane, settings.tenantImports);
  const rules = providerClusterRules([...settings.tenantKinds, ...settings.tenantImports], imports);
  await fill(plane, twinSyncRole, twinRules(settings.tenantKinds));
  const role = await fill(plane, tenantSyncRole, rules);
  const consumers = world.tenants
    .list()
    .flatMap(({ metadata }) => welcomeTenantIn(world, metadata.namespace)?.spec?.clusterID ?? []);
  if (role && rules.length > 0 && consumers.length > 0) {
    const subjects = [...new Set(consumers)].sort().map((name) => ({ apiGroup: rbacGroup, kind: "Group", name }));
    const metadata = { name: tenantSyncRole, ownerReferences: ownedBy(clusterRoles, role) };
    await ensure(uncached(client, clusterRoleBindings), binding(metadata, tenantSyncRole, subjects));
    return;
  }
  const stale = await client.get(clusterRoleBindings, { name: tenantSyncRole });
  if (stale) await client.delete(clusterRoleBindings, stale);
}

/** A cluster-wide right to a namespaced kind would show a tenant everyone's objects. */
async function clusterScoped({ client, log }: Plane, kinds: readonly KindName[]): Promise<KindName[]> {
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

async function fill({ client }: Plane, name: string, rules: Rule[]): Promise<Role | undefined> {
  const role = await client.get(clusterRoles, { name });
  if (isDeepStrictEqual(role?.rules ?? [], rules)) return role;
  return client.patch(clusterRoles, { name }, "merge", { rules });
}
