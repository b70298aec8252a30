import { flowSchemas } from "../../api/flow-schema.ts";
import * as kube from "../../kube/resources.ts";
import type { KubeObject, Resource } from "../../kube/types.ts";

/** Every kind in the chart, each after those that it needs. */
export const kinds: readonly Resource[] = [
  kube.definitions,
  kube.serviceAccounts,
  kube.configMaps,
  kube.storageClasses,
  kube.resource("node.k8s.io/v1", "RuntimeClass", "runtimeclasses"),
  flowSchemas,
  kube.clusterRoles,
  kube.clusterRoleBindings,
  kube.roles,
  kube.roleBindings,
  kube.networkPolicies,
  kube.services,
  kube.resource("policy/v1", "PodDisruptionBudget", "poddisruptionbudgets"),
  kube.resource("monitoring.coreos.com/v1", "ServiceMonitor", "servicemonitors"),
  kube.deployments,
];

export function kindOf(object: KubeObject): Resource {
  const found = kinds.find(({ kind }) => kind === object.kind);
  if (!found) throw new TypeError(`the chart has a ${object.kind}, which the installer does not know`);
  return found;
}

export function describeObject({ kind, metadata: { namespace, name } }: KubeObject): string {
  return `${kind} ${namespace ? `${namespace}/` : ""}${name}`;
}
