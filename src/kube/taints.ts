import type { Node, Taint, Toleration } from "./types.ts";

export function tolerates(tolerations: readonly Toleration[] | undefined, taint: Taint): boolean {
  return !!tolerations?.some(
    ({ key, operator, value = "", effect }) =>
      (!effect || effect === taint.effect) &&
      (!key || key === taint.key) &&
      (operator === "Exists" || value === (taint.value ?? "")),
  );
}

/** Whether the Node has a taint with this one's key. */
export function hasTaint(node: Node | undefined, { key }: Taint): boolean {
  return !!node?.spec?.taints?.some((taint) => taint.key === key);
}

export function tolerationOf({ key, value, effect }: Taint): Toleration {
  return { key, operator: "Equal", ...(value && { value }), effect };
}

export function taintText({ key, value = "", effect }: Taint): string {
  return `${key}=${value}:${effect}`;
}

export const taintEffects = ["NoSchedule", "PreferNoSchedule", "NoExecute"];
