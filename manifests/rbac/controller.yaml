# The identity and rights of `twinlet controller`, and the roles that it hands out.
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
# It approves client certificates and reads Secrets, so treat it as an administrator of the cluster.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-controller
rules:
  # Its own kinds.
  - apiGroups: [offloading.liqo.io]
    resources: [virtualnodes, namespacemaps, namespaceoffloadings, quotas]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [offloading.liqo.io]
    resources: [vkoptionstemplates]
    verbs: [get, list, watch]
  - apiGroups: [offloading.liqo.io]
    resources: [shadowpods, shadowendpointslices]
    verbs: [get, list, watch, delete, deletecollection]
  - apiGroups: [offloading.liqo.io]
    resources:
      [virtualnodes/status, namespacemaps/status, namespaceoffloadings/status, quotas/status, shadowpods/status]
    verbs: [update, patch]
  - apiGroups: [authentication.liqo.io]
    resources: [tenants, identities, resourceslices, renews]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [authentication.liqo.io]
    resources: [tenants/status, identities/status, resourceslices/status, renews/status]
    verbs: [update, patch]
  - apiGroups: [core.liqo.io]
    resources: [foreignclusters]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [core.liqo.io]
    resources: [foreignclusters/status]
    verbs: [update]
  # What shadow objects stand for, and draining.
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, create, patch, delete, deletecollection]
  - apiGroups: [""]
    resources: [pods/eviction]
    verbs: [create]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [get, list, watch, create, patch, delete, deletecollection]
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get, list, watch, patch, delete]
  # Twin namespaces, and emptying one that is kept for its data.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [services]
    verbs: [deletecollection]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses]
    verbs: [deletecollection]
  # With --delete-data, a namespace that leaves a shared twin namespace takes only its own claims.
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, list, delete]
  - apiGroups: [""]
    resources: [persistentvolumes]
    verbs: [get, list, patch, delete]
  # Credentials, and the cluster's ID and CA.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch, create, patch, delete, deletecollection]
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, list, watch, create, deletecollection]
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests]
    verbs: [get, list, watch, create, delete]
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests/approval]
    verbs: [update]
  - apiGroups: [certificates.k8s.io]
    resources: [signers]
    resourceNames: [kubernetes.io/kube-apiserver-client, kubernetes.io/kubelet-serving]
    verbs: [approve]
  # Agents, and the rights of agents and tenants.
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [serviceaccounts]
    verbs: [get, create, patch, delete]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [roles, rolebindings, clusterrolebindings]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [clusterroles]
    resourceNames:
      [
        liqo-remote-controlplane,
        twinlet-twin,
        twinlet-twin-policies,
        twinlet-twin-sync,
        twinlet-tenant-sync,
        twinlet-node,
        twinlet-node-lease,
        twinlet-node-namespace,
        twinlet-node-gateway,
      ]
    verbs: [bind]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [roles]
    resourceNames: [twinlet-node-sync]
    verbs: [bind]
  # The custom kinds that tenants may use.
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [clusterroles]
    resourceNames: [twinlet-twin-sync, twinlet-tenant-sync]
    verbs: [get, patch, escalate]
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    verbs: [get]
  # What it offers to tenants, and the addresses that it keeps from them.
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [list, watch]
  - apiGroups: [networking.k8s.io]
    resources: [servicecidrs]
    verbs: [list, watch]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    resourceNames: [twinlet]
    verbs: [get, create, patch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create, patch]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, create, update, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: twinlet-controller
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: twinlet-controller }
subjects:
  - { kind: ServiceAccount, name: twinlet-controller, namespace: liqo }
---
# A consumer's control plane, in its tenant namespace on the provider. It can write no status.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: liqo-remote-controlplane
  labels:
    app.kubernetes.io/name: remote-controlplane
rules:
  - apiGroups: [authentication.liqo.io]
    resources: [resourceslices, renews]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [offloading.liqo.io]
    resources: [namespacemaps]
    verbs: [get, list, watch, create, update, patch, delete]
---
# A consumer's agents, in each of its twin namespaces. With pods/status, a tenant could pass its pods off as finished.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-twin
rules:
  - apiGroups: [""]
    resources: [pods, configmaps, secrets, services, persistentvolumeclaims]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [offloading.liqo.io]
    resources: [shadowpods, shadowendpointslices]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [events]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [pods/log]
    verbs: [get]
  - apiGroups: [""]
    resources: [pods/exec, pods/attach, pods/portforward]
    verbs: [get, create]
  - apiGroups: [""]
    resources: [pods/ephemeralcontainers, pods/resize]
    verbs: [patch]
  - apiGroups: [metrics.k8s.io]
    resources: [pods]
    verbs: [list]
---
# The same, with --tenants-may=networkPolicies.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-twin-policies
rules:
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get, list, watch, create, patch, delete]
---
# The same, for the kinds in --tenant-kinds and for --tenants-may=claimDevices. The controller writes its rules.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-twin-sync
---
# A consumer's agents, throughout the provider: those kinds' CRDs, --tenant-imports and --tenants-may=readNodes.
# The controller writes its rules.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-tenant-sync
---
# An agent that the controller runs, throughout the consumer. agent-consumer.yaml gives the reasons.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-node
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, delete]
  - apiGroups: [""]
    resources: [pods/status, nodes/status]
    verbs: [update]
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get, list, watch, create, update, delete]
  - apiGroups: [resource.k8s.io]
    resources: [resourceslices, deviceclasses]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [resource.k8s.io]
    resources: [resourceclaims]
    verbs: [get, list, watch]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [get, list, watch, create, patch]
  - apiGroups: [""]
    resources: [services]
    verbs: [get, list, watch]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [get, list, watch]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses, networkpolicies]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [persistentvolumes]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [get]
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [cluster-info, extension-apiserver-authentication]
    verbs: [get]
  - apiGroups: [core.liqo.io]
    resources: [foreignclusters]
    verbs: [list, watch]
  - apiGroups: [networking.liqo.io]
    resources: [configurations]
    verbs: [list, watch]
  - apiGroups: [certificates.k8s.io]
    resources: [clustertrustbundles]
    verbs: [list]
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
  - apiGroups: [authorization.k8s.io]
    resources: [subjectaccessreviews]
    verbs: [create]
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests]
    verbs: [get, create]
---
# The same agent, in kube-node-lease.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-node-lease
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, create, update]
---
# The same agent, in each namespace that is offloaded to its provider.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-node-namespace
rules:
  - apiGroups: [""]
    resources: [configmaps, secrets]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [serviceaccounts/token]
    verbs: [create]
  - apiGroups: [""]
    resources: [persistentvolumeclaims, persistentvolumeclaims/status, services/status]
    verbs: [patch]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses/status]
    verbs: [patch]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [create, patch, delete]
---
# The same agent under the tunnel, in the namespace of its gateway and stand-ins.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-node-gateway
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, create, delete]
  - apiGroups: [""]
    resources: [pods/portforward]
    verbs: [get, create]
  - apiGroups: [""]
    resources: [configmaps, secrets]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [list, watch, create, patch, delete]
