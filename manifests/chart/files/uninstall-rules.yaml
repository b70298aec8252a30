# What the hook that runs before `helm uninstall` may do, in each mode.
common:
  - { apiGroups: [""], resources: [pods, serviceaccounts], verbs: [list] }
  - { apiGroups: [apps], resources: [deployments], verbs: [list, patch] }
  - { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [get, delete] }
controller:
  - { apiGroups: [offloading.liqo.io, authentication.liqo.io], resources: ["*"], verbs: [list] }
  - { apiGroups: [plumber.jnytnai0613.github.io], resources: [replicators], verbs: [list] }
  - { apiGroups: [apiextensions.k8s.io], resources: [customresourcedefinitions], verbs: [list] }
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    resourceNames: [twinlet]
    verbs: [get, delete]
  - apiGroups: [""]
    resources: [secrets, configmaps]
    resourceNames: [twinlet-webhook, authentication-keys, liqo-clusterid-configmap]
    verbs: [get, delete]
agent:
  - { apiGroups: [""], resources: [nodes], verbs: [get, list, patch, delete] }
  - { apiGroups: [""], resources: [pods], verbs: [delete] }
  - { apiGroups: [""], resources: [pods/eviction], verbs: [create] }
  - { apiGroups: [""], resources: [persistentvolumes], verbs: [get, list, patch, delete] }
  - { apiGroups: [""], resources: [persistentvolumeclaims], verbs: [get, list] }
# In the release's namespace, for an agent with a tunnel.
tunnel:
  - { apiGroups: [""], resources: [configmaps, secrets], verbs: [list, delete] }
  - { apiGroups: [apps], resources: [deployments], verbs: [delete] }
