import type { Role } from "../kube/types.ts";
import { nameOf, type KindRule, type SyncRules } from "./sync-rules.ts";

// The rights that a sync configuration needs beyond an agent's usual ones.
// manifests/chart/templates/_sync.tpl derives the consumer's too, and a test compares the two.

export type Rule = NonNullable<Role["rules"]>[number];
export type KindName = Pick<KindRule, "group" | "plural">;

/** One role's worth. Without a namespace, it is cluster-wide. */
export interface Grant {
  readonly namespace: string | undefined;
  readonly rules: readonly Rule[];
}

const read = ["get", "list", "watch"];
const keep = [...read, "create", "patch", "update", "delete"];
const definitions = { group: "apiextensions.k8s.io", plural: "customresourcedefinitions" };
const core = (plural: string): KindName => ({ group: "", plural });

/** On the consumer. Without `mapped`, what the mapped namespaces need is granted cluster-wide. */
export function homeRights({ exports, imports }: SyncRules, mapped?: readonly string[]): Grant[] {
  const madeByProvider = exports.length > 0 ? [core("secrets"), core("configmaps")] : [];
  const inMapped = [
    ...exports.flatMap((kind) => [rule(kind, keep), statusRule(kind, ["patch", "update"])]),
    ...madeByProvider.map((kind) => rule(kind, keep)),
  ];
  const targets = imports.flatMap(({ mappings }) => mappings.map(({ to }) => to.namespace));
  return merged([
    { namespace: undefined, rules: definitionRules([...exports, ...imports], [...read, "create", "patch"]) },
    ...(mapped ?? [undefined]).map((namespace) => ({ namespace, rules: inMapped })),
    ...imports.flatMap((kind) => {
      const rules = [rule(kind, keep), ...(kind.group ? [statusRule(kind, ["update"])] : [])];
      const places = kind.mappings.length > 0 ? kind.mappings.map(({ to }) => to.namespace) : [undefined];
      return places.map((namespace) => ({ namespace, rules }));
    }),
    // RBAC cannot limit a plain `create` to a name.
    ...targets.map((name) => ({
      namespace: undefined,
      rules: [rule(core("namespaces"), ["get"], name), rule(core("namespaces"), ["create"])],
    })),
  ]);
}

/** On the provider. `ownNamespace` is that of the agent's kubeconfig. */
export function providerRights(
  { exports, imports }: SyncRules,
  twins: readonly string[],
  ownNamespace: string,
): Grant[] {
  const clusterScoped = imports.filter(({ mappings }) => mappings.length === 0);
  return merged([
    { namespace: undefined, rules: providerClusterRules([...exports, ...imports], clusterScoped) },
    ...twins.map((namespace) => ({ namespace, rules: twinRules(exports) })),
    ...imports.flatMap((kind) =>
      kind.mappings.map(({ from }) => ({
        namespace: from.namespace || ownNamespace,
        rules: [rule(kind, read, from.name)],
      })),
    ),
  ]);
}

export function twinRules(exported: readonly KindName[]): Rule[] {
  return exported.map((kind) => rule(kind, [...read, "create", "patch", "delete"]));
}

/** To read the CRD of every kind in use, and the objects of the cluster-scoped ones that are imported. */
export function providerClusterRules(used: readonly KindName[], imported: readonly KindName[]): Rule[] {
  return [...definitionRules(used, read), ...imported.map((kind) => rule(kind, read))];
}

function definitionRules(kinds: readonly KindName[], verbs: string[]): Rule[] {
  return kinds.filter(({ group }) => group).map((kind) => rule(definitions, verbs, nameOf(kind)));
}

function statusRule({ group, plural }: KindName, verbs: string[]): Rule {
  return rule({ group, plural: `${plural}/status` }, verbs);
}

function rule({ group, plural }: KindName, verbs: string[], name?: string): Rule {
  return { apiGroups: [group], resources: [plural], ...(name && { resourceNames: [name] }), verbs };
}

/** One grant for each place that needs any, with no rule twice. */
export function merged(grants: readonly Grant[]): Grant[] {
  const places = new Map<string | undefined, Map<string, Rule>>();
  for (const { namespace, rules } of grants)
    for (const each of rules)
      places.set(namespace, (places.get(namespace) ?? new Map<string, Rule>()).set(JSON.stringify(each), each));
  return [...places].map(([namespace, rules]) => ({ namespace, rules: [...rules.values()] }));
}
