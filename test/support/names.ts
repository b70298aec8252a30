import { randomBytes } from "node:crypto";

/** Test files share the clusters, so every Node, namespace and other cluster-wide object needs such a name. */
export function uniqueName(prefix = "test"): string {
  return `${prefix}-${randomBytes(4).toString("hex")}`;
}
