import { features } from "../../api/permissions.ts";
import type { Rule } from "../../api/sync-rights.ts";

/** What the agent may use in a twin namespace, one rule for each resource. */
export function providerRules(): Rule[] {
  const rules = new Map<string, Rule>();
  for (const right of features.flatMap(({ side, rights }) => (side === "provider" ? rights : []))) {
    const { group = "", verb } = right;
    const resource = [right.resource, right.subresource].filter(Boolean).join("/");
    const key = `${group} ${resource}`;
    const verbs = new Set([...(rules.get(key)?.verbs ?? []), verb]);
    rules.set(key, { apiGroups: [group], resources: [resource], verbs: [...verbs] });
  }
  return [...rules.values()];
}
