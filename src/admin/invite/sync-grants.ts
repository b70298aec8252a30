import { providerRights, type Grant, type Rule } from "../../api/sync-rights.ts";
import { nameOf, type SyncRules } from "../../api/sync-rules.ts";
import { definitions, namespaces } from "../../kube/resources.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";

/** The permissions that a guest's sync configuration needs. Fails if they would expose more than it maps. */
export async function syncGrants(cluster: AdminCluster, rules: SyncRules, twins: readonly string[]): Promise<Grant[]> {
  for (const kind of rules.imports.filter(({ mappings }) => mappings.length === 0)) {
    const name = nameOf(kind);
    const definition = await cluster.find(definitions, name);
    if (!definition)
      throw new InputError(`${name} is imported as cluster-scoped, but has no CRD here; install it first`);
    if (definition.spec.scope !== "Cluster")
      throw new InputError(`${name} is namespaced, so its import needs mappings.byName`);
  }
  const grants = providerRights(rules, twins, twins[0] ?? "");
  for (const { namespace } of grants)
    if (namespace && !twins.includes(namespace) && !(await cluster.find(namespaces, namespace)))
      throw new InputError(`the configuration imports from namespace ${namespace}, which does not exist`);
  return grants;
}

export function describeRule({ apiGroups = [], resources = [], resourceNames, verbs }: Rule): string {
  const kind = nameOf({ group: apiGroups.join(), plural: resources.join() });
  const what = resourceNames ? `${kind} named ${resourceNames.join(", ")}` : `all ${kind}`;
  return `${verbs.includes("create") ? "read and write" : "read"} ${what}`;
}
