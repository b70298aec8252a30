import { rulesFor } from "../../api/permissions.ts";
import type { Rule } from "../../api/sync-rights.ts";
import { agentPermissions } from "../../kinds/table.ts";

/** What the agent may use in a twin namespace, one rule for each resource. */
export function providerRules(): Rule[] {
  return rulesFor("provider", agentPermissions()).map(({ rule }) => rule);
}
