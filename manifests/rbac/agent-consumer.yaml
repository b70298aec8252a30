# What the agent needs on the consumer, the cluster that holds the virtual Node. Bind it to the agent's identity:
#   kubectl create clusterrolebinding twinlet-agent --clusterrole twinlet-agent --serviceaccount NAMESPACE:NAME
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-agent
rules:
  # Follow the node's pods, and finish deleting one once its twin has gone.
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, delete]
  # Report each twin's state on its pod.
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [update]
  # Register the Node and keep its labels and taints current.
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get, list, watch, create, update]
  # Report capacity and conditions.
  - apiGroups: [""]
    resources: [nodes/status]
    verbs: [update]
  # The Node's heartbeat and its backup, and elections between replicas.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, create, update]
  # The objects copied to the provider, and the Secret with the provider's kubeconfig.
  - apiGroups: [""]
    resources: [configmaps, secrets, services]
    verbs: [get, list, watch]
  # Bring the provider's events home, and record the agent's own.
  - apiGroups: [""]
    resources: [events]
    verbs: [get, list, watch, create, patch]
  # Short-lived tokens with which offloaded pods call this cluster.
  - apiGroups: [""]
    resources: [serviceaccounts/token]
    verbs: [create]
  # This namespace's UID identifies the cluster.
  - apiGroups: [""]
    resources: [namespaces]
    resourceNames: [kube-system]
    verbs: [get]
  # Optional: for NetworkPolicies that select namespaces by label.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch]
  # Endpoints for the provider's copies of Services, and the API server's address to pass on to offloaded pods.
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [get, list, watch]
  # Optional: Ingresses and NetworkPolicies are copied too.
  - apiGroups: [networking.k8s.io]
    resources: [ingresses, networkpolicies]
    verbs: [get, list, watch]
  # Optional: shows the addresses that the provider gives to load balancers and Ingresses.
  - apiGroups: [""]
    resources: [services/status]
    verbs: [patch]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses/status]
    verbs: [patch]
  # Optional: serves volume claims from the provider's storage.
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, list, watch, patch]
  - apiGroups: [""]
    resources: [persistentvolumeclaims/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [persistentvolumes]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [get]
  # The agent's settings, when they do not come from flags.
  - apiGroups: [offloading.liqo.io]
    resources: [virtualnodes, namespacemaps]
    verbs: [get, list, watch]
  # Where Liqo's network fabric runs: the addresses that it exposes, whether it is up, and its ranges.
  - apiGroups: [ipam.liqo.io]
    resources: [ips]
    verbs: [list, watch]
  - apiGroups: [core.liqo.io]
    resources: [foreignclusters]
    verbs: [list, watch]
  - apiGroups: [networking.liqo.io]
    resources: [configurations]
    verbs: [list, watch]
  # Optional: fills pods' clusterTrustBundle volumes.
  - apiGroups: [certificates.k8s.io]
    resources: [clustertrustbundles]
    verbs: [list]
  # Decide who may use the kubelet port. Without these, docs/kubelet-api.md says who is admitted.
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
  - apiGroups: [authorization.k8s.io]
    resources: [subjectaccessreviews]
    verbs: [create]
  # Optional: has the kubelet port's certificate signed.
  - apiGroups: [certificates.k8s.io]
    resources: [certificatesigningrequests]
    verbs: [get, create]
