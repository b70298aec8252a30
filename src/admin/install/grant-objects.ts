import type { Grant } from "../../api/sync-rights.ts";
import { binding } from "../../kube/ensure.ts";
import { clusterRoleBindings, clusterRoles, roleBindings, roles } from "../../kube/resources.ts";
import type { Binding, KubeObject, Resource, Role } from "../../kube/types.ts";

export function rbacKinds(namespace: string | undefined): [Resource<Role>, Resource<Binding>] {
  return namespace ? [roles, roleBindings] : [clusterRoles, clusterRoleBindings];
}

/** A role, and its binding to a ServiceAccount. */
export function grantObjects({ namespace, rules }: Grant, account: { namespace: string; name: string }): KubeObject[] {
  const [roleKind, { apiVersion, kind }] = rbacKinds(namespace);
  const metadata = { name: `twinlet-sync:${account.namespace}:${account.name}`, ...(namespace && { namespace }) };
  const role: Role = { apiVersion, kind: roleKind.kind, metadata, rules: [...rules] };
  const bound = binding(metadata, metadata.name, [{ kind: "ServiceAccount", ...account }], roleKind.kind);
  // Without the controller's label, which would make the binding one of its own.
  return [role, { apiVersion, kind, ...bound, metadata }];
}
