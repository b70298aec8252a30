import { parseQuantity } from "../kube/quantity.ts";
import type { StringMap } from "../kube/types.ts";

/** The size of a node that nothing else sizes. It equals the grant of a ResourceSlice that asks for nothing. */
export const defaultCapacity: Readonly<StringMap> = {
  cpu: "4",
  memory: "8Gi",
  pods: "110",
  "ephemeral-storage": "20Gi",
};

export function hasResources(capacity: StringMap): boolean {
  return parseQuantity(capacity.cpu ?? 0) > 0n && parseQuantity(capacity.memory ?? 0) > 0n;
}
