import { resourceName, type NamespaceRole, type Permission, type PermissionGroup } from "../../api/permissions.ts";
import type { Client } from "../../kube/client.ts";
import { messageOf } from "../../util/errors.ts";
import { fail, ok, some, unknown, warn, type Check, type Finding } from "./report.ts";

export type Namespaces = Readonly<Record<NamespaceRole, readonly string[]>>;

/** One check for each group, but for those that need a mapped namespace where there is none. */
export function permissionChecks(client: Client, groups: readonly PermissionGroup[], named: Namespaces): Check[] {
  return groups
    .filter(({ permissions }) => named.mapped.length > 0 || permissions.some(({ where }) => where !== "mapped"))
    .map((group) => ({
      subject: `${group.side} rights for ${group.name}`,
      run: () => checkGroup(client, group, named),
      onError: (error) => unknown(`could not be checked: ${messageOf(error)}; with many namespaces, raise --timeout`),
    }));
}

async function checkGroup(
  client: Client,
  { side, loss, remedy, permissions }: PermissionGroup,
  named: Namespaces,
): Promise<Finding> {
  const refusals = await Promise.all(permissions.map((permission) => refusedIn(client, permission, named)));
  const verbsByTarget = new Map<string, string[]>();
  for (const [index, permission] of permissions.entries()) {
    if (!refusals[index]) continue;
    const target = `${resourceName(permission)} ${refusals[index]}`;
    verbsByTarget.set(target, [...(verbsByTarget.get(target) ?? []), permission.verb]);
  }
  if (verbsByTarget.size === 0) return ok("granted");
  const lack = [...verbsByTarget].map(([target, verbs]) => `${verbs.join(", ")} ${target}`).join(", nor ");
  const fix = remedy ?? `grant that, as manifests/rbac/agent-${side}.yaml does`;
  return loss ? warn(`may not ${lack}, so ${loss}; ${fix}`) : fail(`may not ${lack}; ${fix}`);
}

/** Says where the permission is missing, if anywhere. */
async function refusedIn(
  client: Client,
  { where, ...access }: Permission,
  named: Namespaces,
): Promise<string | undefined> {
  if (where === "cluster") return (await client.may(access)) ? undefined : "cluster-wide";
  const namespaces = typeof where === "object" ? [where.namespace] : named[where];
  if (namespaces.length > 1 && (await client.may(access))) return undefined;
  const allowed = await Promise.all(namespaces.map((namespace) => client.may({ ...access, namespace })));
  const refused = namespaces.filter((_, index) => !allowed[index]);
  return refused.length > 0 ? `in ${some(refused)}` : undefined;
}
