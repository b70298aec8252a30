# The identity and rights of `twinlet controller`.
apiVersion: v1
kind: Namespace
metadata:
  name: liqo
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: twinlet-controller
  namespace: liqo
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-controller
rules:
  # Pods for ShadowPods, and EndpointSlices for ShadowEndpointSlices.
  - apiGroups: [offloading.liqo.io]
    resources: [shadowpods, shadowendpointslices]
    verbs: [get, list, watch]
  - apiGroups: [offloading.liqo.io]
    resources: [shadowpods/status]
    verbs: [update]
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [get, list, watch, create, patch, delete]
  # Whether a consumer can be reached.
  - apiGroups: [core.liqo.io]
    resources: [foreignclusters]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create, patch]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, create, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: twinlet-controller
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: twinlet-controller }
subjects:
  - { kind: ServiceAccount, name: twinlet-controller, namespace: liqo }
