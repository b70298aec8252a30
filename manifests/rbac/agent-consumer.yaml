# What the agent needs on the consumer, the cluster that holds the virtual Node. Bind it to the agent's identity:
#   kubectl create clusterrolebinding twinlet-agent --clusterrole twinlet-agent --serviceaccount NAMESPACE:NAME
# Written by `npm run generate` from src/api/permissions.ts and src/kinds.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-agent
rules:
  # For pods.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, get, delete]
  # For pods.
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [update]
  # For start-up and election.
  # For the Node.
  # Optional, for pools. Without it, the Node of a pool that has gone is left.
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get, list, watch, create, update, delete]
  # For start-up and election.
  # For the Node.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, create, update]
  # For the Node.
  - apiGroups: [""]
    resources: [nodes/status]
    verbs: [update]
  # For the cluster's identity.
  - apiGroups: [""]
    resources: [namespaces]
    resourceNames: [kube-system]
    verbs: [get]
  # For settings.
  - apiGroups: [offloading.liqo.io]
    resources: [virtualnodes]
    verbs: [get, list, watch]
  # For settings.
  - apiGroups: [offloading.liqo.io]
    resources: [namespacemaps]
    verbs: [get, list, watch]
  # For settings.
  # For Secrets.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch]
  # For ConfigMaps.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, list, watch]
  # Optional, for Services. Without it, Services are not copied.
  # For DNS in a shared twin namespace.
  # For the tunnel.
  - apiGroups: [""]
    resources: [services]
    verbs: [get, list, watch]
  # Optional, for addresses. Without it, load balancers and Ingresses show no address.
  - apiGroups: [""]
    resources: [services/status]
    verbs: [patch]
  # Optional, for addresses. Without it, load balancers and Ingresses show no address.
  - apiGroups: [networking.k8s.io]
    resources: [ingresses/status]
    verbs: [patch]
  # Optional, for endpoints. Without it, pods on the provider reach no pod here through a Service.
  # Optional, for the API server's address. Without it, it must come from cluster-info or --home-api-server-host.
  # For DNS in a shared twin namespace.
  # For the tunnel.
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [get, list, watch, create, patch, delete]
  # Optional, for exposed addresses. Without it, endpoints outside --local-podcidr are left out.
  # Optional, for Liqo's alias. Without it, pods do not reach this cluster's API server through Liqo's fabric.
  - apiGroups: [ipam.liqo.io]
    resources: [ips]
    verbs: [list, watch]
  # Optional, for Ingresses. Without it, Ingresses are not copied.
  - apiGroups: [networking.k8s.io]
    resources: [ingresses]
    verbs: [get, list, watch]
  # Optional, for NetworkPolicies. Without it, twins are not isolated.
  # For the tunnel.
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get, list, watch]
  # Optional, for namespaces' labels. Without it, NetworkPolicies lose the peers that select namespaces by label.
  # For a namespace selector.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch]
  # Optional, for PodDisruptionBudgets. Without it, a drain on the provider ignores them.
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch]
  # Optional, for storage. Without it, volume claims are not served, or not expanded.
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, list, watch, patch]
  # Optional, for storage. Without it, volume claims are not served, or not expanded.
  - apiGroups: [""]
    resources: [persistentvolumeclaims/status]
    verbs: [patch]
  # Optional, for storage. Without it, volume claims are not served, or not expanded.
  - apiGroups: [""]
    resources: [persistentvolumes]
    verbs: [get, list, watch, create, patch, delete]
  # Optional, for storage. Without it, volume claims are not served, or not expanded.
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [get]
  # Optional, for ResourceClaims. Without it, pods that claim devices do not start.
  - apiGroups: [resource.k8s.io]
    resources: [resourceclaims]
    verbs: [get, list, watch]
  # Optional, for the network's condition. Without it, the Node ignores its ForeignCluster.
  - apiGroups: [core.liqo.io]
    resources: [foreignclusters]
    verbs: [list, watch]
  # Optional, for the fabric's ranges. Without it, pod addresses are not remapped as Liqo's fabric does, unless flags name the ranges.
  - apiGroups: [networking.liqo.io]
    resources: [configurations]
    verbs: [list, watch]
  # Optional, for trust bundles. Without it, pods with a clusterTrustBundle volume do not start.
  - apiGroups: [certificates.k8s.io]
    resources: [clustertrustbundles]
    verbs: [list]
  # For tokens.
  - apiGroups: [""]
    resources: [serviceaccounts/token]
    verbs: [create]
  # Optional, for events. Without it, kubectl describe lacks events.
  - apiGroups: [""]
    resources: [events]
    verbs: [get, list, watch, create, patch]
  # Optional, for access reviews. Without it, of client certificates, the kubelet port admits only --api-server-identities.
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
  # Optional, for access reviews. Without it, of client certificates, the kubelet port admits only --api-server-identities.
  - apiGroups: [authorization.k8s.io]
    resources: [subjectaccessreviews]
    verbs: [create]
  # Optional, for a signed certificate. Without it, the kubelet port's certificate is self-signed.
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests]
    verbs: [get, create]
  # Optional, for devices. Without it, the scheduler is not shown the provider's devices.
  - apiGroups: [resource.k8s.io]
    resources: [resourceslices]
    verbs: [list, watch, create, patch, delete]
  # Optional, for devices. Without it, the scheduler is not shown the provider's devices.
  - apiGroups: [resource.k8s.io]
    resources: [deviceclasses]
    verbs: [list, watch, create, patch, delete]
