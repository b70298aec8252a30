import type { Access } from "../kube/client.ts";
import type { Rule } from "./sync-rights.ts";

export type Side = "consumer" | "provider";

/** Which of the agent's features its flags and settings turn on. */
export interface EnabledFeatures {
  readonly virtualNode: boolean;
  readonly createNode: boolean;
  readonly clusterId: boolean;
  readonly endpoints: boolean;
  readonly storage: boolean;
  readonly pods: boolean;
  readonly shadows: boolean;
  readonly slices: boolean;
  readonly exposedAddresses: boolean;
  readonly tokens: boolean;
  readonly publishedAddress: boolean;
  readonly liqoAlias: boolean;
  readonly signedCertificate: boolean;
  readonly quotaCapacity: boolean;
  readonly pools: boolean;
  readonly tunnel: boolean;
  /** A relay runs on the provider, for the tunnel or for DNS in a shared twin namespace. */
  readonly relay: boolean;
  readonly sharedDns: boolean;
  readonly relayDeployments: boolean;
  readonly namespaceSelector: boolean;
}

/** "mapped" is each mapped namespace on that side. The others are namespaces that the flags name. */
export type NamespaceRole = "mapped" | "tenant" | "virtualNode" | "liqo" | "gateway";

export interface Permission extends Omit<Access, "namespace"> {
  readonly where: "cluster" | NamespaceRole | { readonly namespace: string };
}

/** The permissions that one feature needs on one cluster. */
export interface PermissionGroup {
  readonly side: Side;
  readonly name: string;
  /** Absent for a feature that is always in use. */
  readonly when?: keyof EnabledFeatures;
  /** What is lost without the permissions. Absent where the agent cannot do without them. */
  readonly loss?: string | undefined;
  /** What an administrator should know before granting them. */
  readonly caution?: string | undefined;
  /** How to get them, if the shipped roles do not have them. */
  readonly remedy?: string;
  readonly permissions: readonly Permission[];
}

/** Resources are spelt as kubectl does: `pods/log`, `leases.coordination.k8s.io`. */
export function permissions(where: Permission["where"], verbs: string, resources: string, name?: string): Permission[] {
  return resources.split(" ").flatMap((spelt) => {
    const [kind = "", subresource] = spelt.split("/");
    const [resource = "", ...group] = kind.split(".");
    return verbs.split(" ").map((verb) => ({ where, verb, group: group.join("."), resource, subresource, name }));
  });
}

export const readVerbs = "get list watch";
export const writeVerbs = `${readVerbs} create patch delete`;
const leases = "leases.coordination.k8s.io";
const slices = "endpointslices.discovery.k8s.io";
const deviceKinds = "resourceslices.resource.k8s.io deviceclasses.resource.k8s.io";

/** To read a kind on the consumer and write its copies on the provider. */
export function copyPermissions(name: string, resource: string, loss?: string, caution?: string): PermissionGroup[] {
  return [
    { side: "consumer", name, loss, permissions: permissions("mapped", readVerbs, resource) },
    { side: "provider", name, loss, caution, permissions: permissions("mapped", writeVerbs, resource) },
  ];
}

/** For the Node and its pods. */
export const corePermissions: readonly PermissionGroup[] = [
  {
    side: "consumer",
    name: "pods",
    permissions: [
      ...permissions("cluster", "list watch", "pods"),
      ...permissions("mapped", "get delete", "pods"),
      ...permissions("mapped", "update", "pods/status"),
    ],
  },
  { side: "provider", name: "pods", when: "pods", permissions: permissions("mapped", writeVerbs, "pods") },
  {
    side: "provider",
    name: "ShadowPods",
    when: "shadows",
    caution: "Where `twinlet controller` runs, ShadowPods can replace the rights to write pods and endpointslices.",
    permissions: [
      ...permissions("mapped", readVerbs, "pods"),
      ...permissions("mapped", writeVerbs, "shadowpods.offloading.liqo.io shadowendpointslices.offloading.liqo.io"),
    ],
  },
  {
    side: "consumer",
    name: "start-up and election",
    permissions: [...permissions("cluster", "get", "nodes"), ...permissions("tenant", "get create update", leases)],
  },
  {
    side: "consumer",
    name: "the Node",
    when: "createNode",
    permissions: [
      ...permissions("cluster", "list watch create update", "nodes"),
      ...permissions("cluster", "update", "nodes/status"),
      ...permissions({ namespace: "kube-node-lease" }, "get create update", leases),
    ],
  },
  {
    side: "consumer",
    name: "the cluster's identity",
    when: "clusterId",
    // A request for a namespace counts as one inside it.
    permissions: permissions({ namespace: "kube-system" }, "get", "namespaces", "kube-system"),
  },
  {
    side: "consumer",
    name: "settings",
    when: "virtualNode",
    permissions: [
      ...permissions("virtualNode", readVerbs, "virtualnodes.offloading.liqo.io"),
      ...permissions("tenant", readVerbs, "namespacemaps.offloading.liqo.io secrets"),
    ],
  },
];

/** For all else that is not a copied kind. */
export const extraPermissions: readonly PermissionGroup[] = [
  {
    side: "consumer",
    name: "the network's condition",
    when: "virtualNode",
    loss: "the Node ignores its ForeignCluster",
    permissions: permissions("cluster", "list watch", "foreignclusters.core.liqo.io"),
  },
  {
    side: "consumer",
    name: "the fabric's ranges",
    when: "virtualNode",
    loss: "pod addresses are not remapped as Liqo's fabric does, unless flags name the ranges",
    permissions: permissions("cluster", "list watch", "configurations.networking.liqo.io"),
  },
  {
    side: "consumer",
    name: "trust bundles",
    loss: "pods with a clusterTrustBundle volume do not start",
    permissions: permissions("cluster", "list", "clustertrustbundles.certificates.k8s.io"),
  },
  {
    side: "consumer",
    name: "tokens",
    when: "tokens",
    permissions: permissions("mapped", "create", "serviceaccounts/token"),
  },
  {
    side: "consumer",
    name: "events",
    loss: "kubectl describe lacks events",
    permissions: permissions("mapped", `${readVerbs} create patch`, "events"),
  },
  {
    side: "consumer",
    name: "the API server's address",
    when: "publishedAddress",
    loss: "it must come from cluster-info or --home-api-server-host",
    permissions: permissions({ namespace: "default" }, "get", slices),
  },
  {
    side: "consumer",
    name: "Liqo's alias",
    when: "liqoAlias",
    loss: "pods do not reach this cluster's API server through Liqo's fabric",
    permissions: permissions("liqo", "list", "ips.ipam.liqo.io"),
  },
  {
    side: "consumer",
    name: "access reviews",
    loss: "of client certificates, the kubelet port admits only --api-server-identities",
    permissions: permissions(
      "cluster",
      "create",
      "tokenreviews.authentication.k8s.io subjectaccessreviews.authorization.k8s.io",
    ),
  },
  {
    side: "consumer",
    name: "a signed certificate",
    when: "signedCertificate",
    loss: "the kubelet port's certificate is self-signed",
    permissions: permissions("cluster", "get create", "certificatesigningrequests.certificates.k8s.io"),
  },
  {
    side: "provider",
    name: "readiness gates",
    loss: "twins do not wait for their pods' readiness gates",
    permissions: permissions("mapped", "patch", "pods/status"),
  },
  {
    side: "provider",
    name: "capacity",
    when: "quotaCapacity",
    loss: "the node's size ignores quotas, unless --capacity sets it",
    permissions: permissions("mapped", "list watch", "resourcequotas"),
  },
  {
    side: "provider",
    name: "default requests",
    when: "quotaCapacity",
    loss: "the node's size ignores LimitRanges",
    permissions: permissions("mapped", "list watch", "limitranges"),
  },
  {
    side: "consumer",
    name: "a namespace selector",
    when: "namespaceSelector",
    permissions: permissions("cluster", "list watch", "namespaces"),
  },
  {
    side: "consumer",
    name: "DNS in a shared twin namespace",
    when: "sharedDns",
    permissions: permissions("mapped", "list watch", `services ${slices}`),
  },
  {
    side: "consumer",
    name: "pools",
    when: "pools",
    loss: "the Node of a pool that has gone is left",
    permissions: permissions("cluster", "delete", "nodes"),
  },
  {
    side: "consumer",
    name: "devices",
    loss: "the scheduler is not shown the provider's devices",
    permissions: permissions("cluster", "list watch create patch delete", deviceKinds),
  },
  { side: "provider", name: "logs", loss: "kubectl logs fails", permissions: permissions("mapped", "get", "pods/log") },
  {
    side: "provider",
    name: "streams",
    loss: "kubectl exec, cp, attach or port-forward fails",
    permissions: permissions("mapped", "create", "pods/exec pods/attach pods/portforward"),
  },
  {
    side: "provider",
    name: "WebSockets",
    loss: "streams need SPDY to the provider",
    permissions: permissions("mapped", "get", "pods/exec pods/attach pods/portforward"),
  },
  {
    side: "provider",
    name: "debugging",
    loss: "kubectl debug adds no container",
    permissions: permissions("mapped", "patch", "pods/ephemeralcontainers"),
  },
  {
    side: "provider",
    name: "resizing",
    loss: "pods are not resized in place",
    permissions: permissions("mapped", "patch", "pods/resize"),
  },
  {
    side: "provider",
    name: "usage",
    loss: "kubectl top and autoscalers get no figures",
    permissions: permissions("mapped", "list", "pods.metrics.k8s.io"),
  },
];

/** No Role can grant these, so they are not among an agent's usual permissions. It tries them, and does without. */
export const machinePermissions: PermissionGroup = {
  side: "provider",
  name: "its nodes and devices",
  when: "pools",
  loss: "pools and devices must be declared in the configuration",
  remedy: "ask the provider for twinlet invite --read-nodes, or --tenants-may=readNodes",
  permissions: permissions("cluster", "list watch", `nodes ${deviceKinds}`),
};

/** For `--network tunnel`. A shared twin namespace needs the relay under every network. */
export const tunnelPermissions: readonly PermissionGroup[] = [
  {
    side: "consumer",
    name: "the tunnel",
    when: "tunnel",
    permissions: [
      ...permissions("cluster", "list watch", `networkpolicies.networking.k8s.io ${slices}`),
      ...permissions({ namespace: "default" }, "list watch", "services"),
      ...permissions("mapped", "list watch", "services"),
      ...permissions("mapped", "create patch delete", slices),
    ],
  },
  {
    side: "consumer",
    name: "the tunnel's pods",
    when: "tunnel",
    loss: "no pod gets an address of its own, and --gateway relay does not work",
    permissions: [
      ...permissions("gateway", "list watch create delete", "pods"),
      ...permissions("gateway", "get create", "pods/portforward"),
      ...permissions("gateway", "list watch create patch delete", "configmaps secrets deployments.apps"),
    ],
  },
  {
    side: "provider",
    name: "the tunnel",
    when: "relay",
    permissions: permissions("mapped", "get create", "pods/portforward"),
  },
  {
    side: "provider",
    name: "the tunnel's relay",
    when: "relayDeployments",
    loss: "nothing replaces a relay's lost pod while the agent is down",
    caution: "Its pod is made by the cluster's own controller, so admission does not see the agent's identity.",
    permissions: permissions("mapped", "list watch create patch delete", "deployments.apps"),
  },
];

export function resourceName({ resource, group, subresource }: Permission): string {
  return `${resource}${group ? `.${group}` : ""}${subresource ? `/${subresource}` : ""}`;
}

/** The RBAC rules that grant these groups on one side: one for each resource, with the groups that it serves. */
export function rulesFor(side: Side, all: readonly PermissionGroup[]): { rule: Rule; groups: PermissionGroup[] }[] {
  const rules = new Map<string, { rule: Rule; groups: PermissionGroup[] }>();
  for (const group of all.filter((each) => each.side === side)) {
    for (const permission of group.permissions) {
      const { resource, subresource, name, verb } = permission;
      const key = `${resourceName(permission)} ${name}`;
      const before = rules.get(key);
      const rule = {
        apiGroups: [permission.group ?? ""],
        resources: [subresource ? `${resource}/${subresource}` : resource],
        ...(name && { resourceNames: [name] }),
        verbs: [...new Set([...(before?.rule.verbs ?? []), verb])],
      };
      rules.set(key, { rule, groups: [...new Set([...(before?.groups ?? []), group])] });
    }
  }
  return [...rules.values()];
}

/** The rules of a ClusterRole that shows the provider's nodes and devices. */
export function machineRules(): Rule[] {
  return rulesFor("provider", [machinePermissions]).map(({ rule }) => rule);
}
