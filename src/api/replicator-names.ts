import type { ContextNames } from "../kube/config/kubeconfig-context.ts";
import { fitName, sha256 } from "../kube/objects.ts";
import { isDnsSubdomain } from "../kube/validation.ts";

// Where plumber keeps things.
export const kubeconfigSecret = { namespace: "kubeconfig", name: "config" } as const;
export const kubeconfigKey = "config";
export const detectorNamespace = "plumber-system";
export const roleLabel = "app.kubernetes.io/role";
export const finalizer = "plumber.jnytnai0613.github.io/finalizer";
export const primaryContext: ContextNames = { context: "primary", cluster: "kubernetes", user: "kubernetes-admin" };
export const primaryName = detectorName(primaryContext);

export const replicaLabels = {
  /** The UID of the primary's kube-system namespace. */
  from: "twinlet.dev/replicated-from",
  /** Keeps two contexts of one cluster from pruning each other's objects. */
  to: "twinlet.dev/replicated-to",
  /** On the pods too, where it is the selector. */
  replicator: "twinlet.dev/replicator",
  authority: "twinlet.dev/authority-of",
} as const;

export const abandonAnnotation = "twinlet.dev/abandon-clusters";

/** `<cluster>.<user>`. If that is no valid name, as with an ARN, it is cleaned up, and a hash keeps it unique. */
export function detectorName({ cluster, user }: Pick<ContextNames, "cluster" | "user">): string {
  const name = `${cluster}.${user}`;
  if (isDnsSubdomain(name)) return name;
  const words = name.toLowerCase().match(/[a-z0-9]+/g) ?? [];
  return fitName([...words, sha256(name).slice(0, 6)].join("-"), 253);
}
