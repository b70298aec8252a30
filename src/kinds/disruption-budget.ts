import { copyPermissions } from "../api/permissions.ts";
import { disruptionBudgets } from "../kube/resources.ts";
import { twinBudget } from "../translate/disruption-budget.ts";
import { defineKind } from "./kind.ts";

export const disruptionBudget = defineKind({
  name: "poddisruptionbudget",
  resource: disruptionBudgets,
  plural: "PodDisruptionBudgets",
  permissions: copyPermissions(
    "PodDisruptionBudgets",
    "poddisruptionbudgets.policy",
    "a drain on the provider ignores them",
    "A budget can hold up a drain.",
  ),
  sync: { key: "podDisruptionBudgets" },
  preview: (budget, context) => twinBudget(budget, 0, context),
});
