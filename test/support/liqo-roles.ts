// The rights that Liqo v1.2 gives its virtual kubelet. Each list starts with one that our own roles lack,
// because that is the right by which `Identity.grant` tells that a role is in force.

const read = ["get", "list", "watch"];
const all = ["update", "create", "patch", "delete", ...read];
const allBut = (verb: string) => all.filter((each) => each !== verb);
const rule = (group: string, resources: string[], verbs: string[]) => ({ apiGroups: [group], resources, verbs });
const aRole = (kind: string, name: string, rules: object[]) => ({
  apiVersion: "rbac.authorization.k8s.io/v1",
  kind,
  metadata: { name },
  rules,
});

export const liqoConsumerRole = aRole("ClusterRole", "liqo-virtual-kubelet-local", [
  rule("", ["secrets"], allBut("delete")),
  rule("", ["configmaps", "namespaces", "services", "services/status"], read),
  rule("discovery.k8s.io", ["endpointslices"], read),
  rule("networking.k8s.io", ["ingresses"], read),
  rule("storage.k8s.io", ["storageclasses"], read),
  rule("offloading.liqo.io", ["namespacemaps", "virtualnodes"], read),
  rule("core.liqo.io", ["foreignclusters", "foreignclusters/status"], read),
  rule("ipam.liqo.io", ["ips"], read),
  rule("", ["nodes", "nodes/status", "pods/status", "events", "persistentvolumeclaims", "persistentvolumes"], all),
  rule("", ["pods"], allBut("create")),
  rule("", ["pods/eviction", "serviceaccounts/token"], ["create"]),
  rule("certificates.k8s.io", ["certificatesigningrequests"], [...read, "create"]),
  rule("coordination.k8s.io", ["leases"], ["get", "create", "update", "delete"]),
]);

/** Named as our own Role, so that granting it in a twin namespace replaces that one. */
export const liqoProviderRole = aRole("Role", "twinlet-agent", [
  rule("offloading.liqo.io", ["shadowpods", "shadowendpointslices"], all),
  rule("", ["configmaps", "secrets", "services", "persistentvolumeclaims", "events"], all),
  rule("networking.k8s.io", ["ingresses"], all),
  rule("", ["pods"], read),
  rule("metrics.k8s.io", ["pods"], read),
  rule("", ["pods/log"], ["get", "list"]),
  rule("", ["pods/exec", "pods/attach"], ["create"]),
  rule("", ["pods/portforward"], ["get", "create"]),
]);
