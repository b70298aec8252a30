import { copyPermissions, permissions } from "../api/permissions.ts";
import { networkPolicies } from "../kube/resources.ts";
import { matchesSelector } from "../kube/selector.ts";
import type { NetworkPolicy, Pod } from "../kube/types.ts";
import { twinPolicy } from "../translate/network-policy.ts";
import { defineKind } from "./kind.ts";

const caution = "A policy can also allow what yours deny.";

export const networkPolicy = defineKind({
  name: "networkpolicy",
  resource: networkPolicies,
  plural: "NetworkPolicies",
  permissions: [
    ...copyPermissions("NetworkPolicies", "networkpolicies.networking.k8s.io", "twins are not isolated", caution),
    {
      side: "consumer",
      name: "namespaces' labels",
      loss: "NetworkPolicies lose the peers that select namespaces by label",
      permissions: permissions("cluster", "list watch", "namespaces"),
    },
  ],
  servesPlugins: true,
  sync: { key: "networkPolicies" },
  preview: (policy, context) => twinPolicy(policy, () => undefined, context).twin,
  selects,
});

export function selects({ spec }: NetworkPolicy, { metadata }: Pod): boolean {
  return matchesSelector(spec.podSelector ?? {}, metadata.labels);
}
