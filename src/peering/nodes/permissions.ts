import { annotations } from "../../api/names.ts";
import { virtualNodes } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { binding, ensure, madeByUs, ownedBy, uncached } from "../../kube/ensure.ts";
import { isRefusal } from "../../kube/errors.ts";
import { hasLabels, keyOf } from "../../kube/objects.ts";
import { clusterRoleBindings, roleBindings, roles, serviceAccounts } from "../../kube/resources.ts";
import type { Binding, KubeObject, Resource, Role } from "../../kube/types.ts";
import { nodeLeaseNamespace } from "../../node/lease.ts";
import type { PeeringContext } from "../context.ts";

// An agent's ServiceAccount and RBAC objects. The offloading controller binds it in the offloaded namespaces.

export function accountOf({ metadata: { namespace, name } }: KubeObject): NonNullable<Binding["subjects"]>[number] {
  return { kind: "ServiceAccount", namespace, name };
}

function rbacObjectsOf(node: VirtualNode): [Resource, KubeObject][] {
  const { namespace, name: account } = node.metadata;
  const name = `liqo-node-${account}`;
  const owned = { namespace, name, labels: madeByUs, ownerReferences: ownedBy(virtualNodes, node) };
  const read = ["get", "list", "watch"];
  const syncConfig = node.metadata.annotations?.[annotations.syncConfig];
  const role: Role = {
    metadata: owned,
    rules: [
      {
        apiGroups: [""],
        resources: ["secrets"],
        resourceNames: [node.spec?.kubeconfigSecretRef?.name ?? name],
        verbs: read,
      },
      ...(syncConfig ? [{ apiGroups: [""], resources: ["configmaps"], resourceNames: [syncConfig], verbs: read }] : []),
      { apiGroups: ["offloading.liqo.io"], resources: ["virtualnodes", "namespacemaps"], verbs: read },
      { apiGroups: ["coordination.k8s.io"], resources: ["leases"], verbs: ["get", "create", "update"] },
    ],
  };
  const subjects = [accountOf(node)];
  return [
    [serviceAccounts, { metadata: { ...owned, name: account } }],
    [roles, role],
    [roleBindings, binding(owned, name, subjects, "Role")],
    [roleBindings, binding({ namespace: nodeLeaseNamespace, name }, "twinlet-node-lease", subjects)],
    [clusterRoleBindings, binding({ name }, "twinlet-node", subjects)],
  ];
}

function syncBindingName({ metadata }: VirtualNode): string {
  return `twinlet-node-sync:${metadata.name}`;
}

/** Reports another's ServiceAccount of the agent's name. Whoever has its token would get the agent's permissions. */
export async function accountClash({ client }: PeeringContext, { metadata }: VirtualNode): Promise<string | undefined> {
  const found = await client.get(serviceAccounts, metadata);
  if (!found || hasLabels(found, madeByUs)) return undefined;
  return `the agent needs a ServiceAccount of this name, and ${keyOf(metadata)} is not ours`;
}

export const accountTaken = "AccountTaken";

export function isAccountTaken({ status }: VirtualNode): boolean {
  return !!status?.conditions?.some(({ reason }) => reason === accountTaken);
}

export async function ensurePermissions({ client, caches, log }: PeeringContext, node: VirtualNode): Promise<void> {
  // In order, since a Role must exist before it can be bound.
  for (const [resource, object] of rbacObjectsOf(node)) await ensure(uncached(client, resource), object);
  for (const role of caches.syncRoles.list()) {
    const { namespace = "", name } = role.metadata;
    const metadata = { namespace, name: syncBindingName(node), ownerReferences: ownedBy(roles, role) };
    const wanted = binding(metadata, name, [accountOf(node)], "Role");
    await ensure(caches.roleBindings, wanted).catch((error: unknown) => {
      if (!isRefusal(error)) throw error;
      // A refusal in one namespace, which may be terminating, must not hold up the agent.
      log.warn(`cannot bind the Role ${namespace}/${name}: ${error.message}`);
    });
  }
}

export async function deletePermissions({ client, caches }: PeeringContext, node: VirtualNode): Promise<void> {
  for (const each of caches.roleBindings.list())
    if (each.metadata.name === syncBindingName(node)) await caches.roleBindings.delete(each);
  for (const [resource, { metadata }] of rbacObjectsOf(node).reverse()) {
    const found = await client.get(resource, metadata);
    if (found && hasLabels(found, madeByUs)) await client.delete(resource, found);
  }
}
