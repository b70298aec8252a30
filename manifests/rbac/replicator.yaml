# What `twinlet controller --enable-replicator` needs beyond controller.yaml.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-replicator
rules:
  - apiGroups: [plumber.jnytnai0613.github.io]
    resources: [replicators]
    verbs: [get, list, watch, patch]
  - apiGroups: [plumber.jnytnai0613.github.io]
    resources: [clusterdetectors]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [plumber.jnytnai0613.github.io]
    resources: [replicators/status, clusterdetectors/status]
    verbs: [update]
---
# What a credential needs on each cluster that Replicators target, the primary included.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-replica-target
rules:
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [get, list, watch, create, delete]
  - apiGroups: [""]
    resources: [configmaps, secrets, services]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses]
    verbs: [get, list, watch, create, patch, delete]
  # To see that a namespace holds nothing of anyone else's before it is deleted.
  - apiGroups: [""]
    resources: [pods, persistentvolumeclaims]
    verbs: [list]
  - apiGroups: [apps]
    resources: [statefulsets, daemonsets]
    verbs: [list]
  - apiGroups: [batch]
    resources: [jobs, cronjobs]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: twinlet-replicator
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: twinlet-replicator }
subjects:
  - { kind: ServiceAccount, name: twinlet-controller, namespace: liqo }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: twinlet-replica-target
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: twinlet-replica-target }
subjects:
  - { kind: ServiceAccount, name: twinlet-controller, namespace: liqo }
