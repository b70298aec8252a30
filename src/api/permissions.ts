import type { Access } from "../kube/client.ts";

export type Side = "consumer" | "provider";

/** What the agent's flags and settings ask of it. */
export interface Wishes {
  readonly virtualNode: boolean;
  readonly createNode: boolean;
  readonly clusterId: boolean;
  readonly configMaps: boolean;
  readonly secrets: boolean;
  readonly services: boolean;
  readonly endpoints: boolean;
  readonly ingresses: boolean;
  readonly policies: boolean;
  readonly storage: boolean;
  readonly pods: boolean;
  readonly shadows: boolean;
  readonly slices: boolean;
  readonly exposedAddresses: boolean;
  readonly events: boolean;
  readonly tokens: boolean;
  readonly publishedAddress: boolean;
  readonly liqoAlias: boolean;
  readonly signedCertificate: boolean;
  readonly quotaCapacity: boolean;
}

/** "mapped" is each mapped namespace on that side. The next three are namespaces that the flags name. */
export type Place = "cluster" | "mapped" | "tenant" | "virtualNode" | "liqo" | { readonly namespace: string };

export interface Right extends Omit<Access, "namespace"> {
  readonly place: Place;
}

export interface Feature {
  readonly side: Side;
  readonly name: string;
  /** Absent for a feature that is always in use. */
  readonly when?: keyof Wishes;
  /** What is lost without the rights. Absent where the agent cannot do without them. */
  readonly loss?: string;
  readonly rights: readonly Right[];
}

/** Resources are spelt as kubectl does: `pods/log`, `leases.coordination.k8s.io`. */
function rights(place: Place, verbs: string, resources: string, name?: string): Right[] {
  return resources.split(" ").flatMap((spelt) => {
    const [kind = "", subresource] = spelt.split("/");
    const [resource = "", ...group] = kind.split(".");
    return verbs.split(" ").map((verb) => ({ place, verb, group: group.join("."), resource, subresource, name }));
  });
}

const read = "get list watch";
const keep = `${read} create patch delete`;
const slices = "endpointslices.discovery.k8s.io";
const noEndpoints = "pods on the provider reach no pod here through a Service";
const leases = "leases.coordination.k8s.io";

function copied(name: string, resource: string, when: keyof Wishes, loss?: string): Feature[] {
  return [
    { side: "consumer", name, when, loss, rights: rights("mapped", read, resource) },
    { side: "provider", name, when, loss, rights: rights("mapped", keep, resource) },
  ];
}

/**
 * Every right that the agent uses. A test keeps this equal to manifests/rbac. Listing the provider's Nodes is not here,
 * because no Role can grant it: the agent tries it, and does without.
 */
export const features: readonly Feature[] = [
  {
    side: "consumer",
    name: "pods",
    rights: [
      ...rights("cluster", "list watch", "pods"),
      ...rights("mapped", "get delete", "pods"),
      ...rights("mapped", "update", "pods/status"),
    ],
  },
  { side: "provider", name: "pods", when: "pods", rights: rights("mapped", keep, "pods") },
  {
    side: "provider",
    name: "ShadowPods",
    when: "shadows",
    rights: [
      ...rights("mapped", read, "pods"),
      ...rights("mapped", keep, "shadowpods.offloading.liqo.io shadowendpointslices.offloading.liqo.io"),
    ],
  },
  {
    side: "consumer",
    name: "start-up and election",
    rights: [...rights("cluster", "get", "nodes"), ...rights("tenant", "get create update", leases)],
  },
  {
    side: "consumer",
    name: "the Node",
    when: "createNode",
    rights: [
      ...rights("cluster", "list watch create update", "nodes"),
      ...rights("cluster", "update", "nodes/status"),
      ...rights({ namespace: "kube-node-lease" }, "get create update", leases),
    ],
  },
  {
    side: "consumer",
    name: "the cluster's identity",
    when: "clusterId",
    // A request for a namespace counts as one inside it.
    rights: rights({ namespace: "kube-system" }, "get", "namespaces", "kube-system"),
  },
  {
    side: "consumer",
    name: "settings",
    when: "virtualNode",
    rights: [
      ...rights("virtualNode", read, "virtualnodes.offloading.liqo.io"),
      ...rights("tenant", read, "namespacemaps.offloading.liqo.io secrets"),
    ],
  },
  ...copied("ConfigMaps", "configmaps", "configMaps"),
  ...copied("Secrets", "secrets", "secrets"),
  ...copied("Services", "services", "services", "Services are not copied"),
  { side: "consumer", name: "endpoints", when: "endpoints", loss: noEndpoints, rights: rights("mapped", read, slices) },
  { side: "provider", name: "endpoints", when: "slices", loss: noEndpoints, rights: rights("mapped", keep, slices) },
  ...copied("Ingresses", "ingresses.networking.k8s.io", "ingresses", "Ingresses are not copied"),
  ...copied("NetworkPolicies", "networkpolicies.networking.k8s.io", "policies", "twins are not isolated"),
  {
    side: "consumer",
    name: "namespaces' labels",
    when: "policies",
    loss: "NetworkPolicies lose the peers that select namespaces by label",
    rights: rights("cluster", "list watch", "namespaces"),
  },
  {
    side: "consumer",
    name: "addresses",
    when: "services",
    loss: "load balancers and Ingresses show no address",
    rights: rights("mapped", "patch", "services/status ingresses.networking.k8s.io/status"),
  },
  {
    side: "consumer",
    name: "storage",
    when: "storage",
    loss: "volume claims are not served, or not expanded",
    rights: [
      ...rights("mapped", `${read} patch`, "persistentvolumeclaims"),
      ...rights("mapped", "patch", "persistentvolumeclaims/status"),
      ...rights("cluster", keep, "persistentvolumes"),
      ...rights("cluster", "get", "storageclasses.storage.k8s.io"),
    ],
  },
  {
    side: "provider",
    name: "storage",
    when: "storage",
    loss: "volume claims are not served",
    rights: rights("mapped", keep, "persistentvolumeclaims"),
  },
  {
    side: "consumer",
    name: "exposed addresses",
    when: "exposedAddresses",
    loss: "endpoints outside --local-podcidr are left out",
    rights: rights("mapped", "list watch", "ips.ipam.liqo.io"),
  },
  {
    side: "consumer",
    name: "the network's condition",
    when: "virtualNode",
    loss: "the Node ignores its ForeignCluster",
    rights: rights("cluster", "list watch", "foreignclusters.core.liqo.io"),
  },
  {
    side: "consumer",
    name: "the fabric's ranges",
    when: "virtualNode",
    loss: "pod addresses are not remapped as Liqo's fabric does, unless flags name the ranges",
    rights: rights("cluster", "list watch", "configurations.networking.liqo.io"),
  },
  {
    side: "consumer",
    name: "trust bundles",
    loss: "pods with a clusterTrustBundle volume do not start",
    rights: rights("cluster", "list", "clustertrustbundles.certificates.k8s.io"),
  },
  {
    side: "consumer",
    name: "tokens",
    when: "tokens",
    rights: rights("mapped", "create", "serviceaccounts/token"),
  },
  {
    side: "consumer",
    name: "events",
    loss: "kubectl describe lacks events",
    rights: rights("mapped", `${read} create patch`, "events"),
  },
  {
    side: "consumer",
    name: "the API server's address",
    when: "publishedAddress",
    loss: "it must come from cluster-info or --home-api-server-host",
    rights: rights({ namespace: "default" }, "get", slices),
  },
  {
    side: "consumer",
    name: "Liqo's alias",
    when: "liqoAlias",
    loss: "pods do not reach this cluster's API server through Liqo's fabric",
    rights: rights("liqo", "list", "ips.ipam.liqo.io"),
  },
  {
    side: "consumer",
    name: "access reviews",
    loss: "of client certificates, the kubelet port admits only --api-server-identities",
    rights: rights("cluster", "create", "tokenreviews.authentication.k8s.io subjectaccessreviews.authorization.k8s.io"),
  },
  {
    side: "consumer",
    name: "a signed certificate",
    when: "signedCertificate",
    loss: "the kubelet port's certificate is self-signed",
    rights: rights("cluster", "get create", "certificatesigningrequests.certificates.k8s.io"),
  },
  {
    side: "provider",
    name: "events",
    when: "events",
    loss: "the provider's events do not come home",
    rights: rights("mapped", "list watch", "events"),
  },
  {
    side: "provider",
    name: "readiness gates",
    loss: "twins do not wait for their pods' readiness gates",
    rights: rights("mapped", "patch", "pods/status"),
  },
  {
    side: "provider",
    name: "capacity",
    when: "quotaCapacity",
    loss: "the node's size ignores quotas, unless --capacity sets it",
    rights: rights("mapped", "list watch", "resourcequotas"),
  },
  { side: "provider", name: "logs", loss: "kubectl logs fails", rights: rights("mapped", "get", "pods/log") },
  {
    side: "provider",
    name: "streams",
    loss: "kubectl exec, cp, attach or port-forward fails",
    rights: rights("mapped", "create", "pods/exec pods/attach pods/portforward"),
  },
  {
    side: "provider",
    name: "WebSockets",
    loss: "streams need SPDY to the provider",
    rights: rights("mapped", "get", "pods/exec pods/attach pods/portforward"),
  },
  {
    side: "provider",
    name: "debugging",
    loss: "kubectl debug adds no container",
    rights: rights("mapped", "patch", "pods/ephemeralcontainers"),
  },
  {
    side: "provider",
    name: "resizing",
    loss: "pods are not resized in place",
    rights: rights("mapped", "patch", "pods/resize"),
  },
  {
    side: "provider",
    name: "usage",
    loss: "kubectl top and autoscalers get no figures",
    rights: rights("mapped", "list", "pods.metrics.k8s.io"),
  },
];

export function resourceName({ resource, group, subresource }: Right): string {
  return `${resource}${group ? `.${group}` : ""}${subresource ? `/${subresource}` : ""}`;
}
