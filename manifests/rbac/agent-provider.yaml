# What the agent needs on the provider, the cluster that runs the containers. Apply and bind it in each twin namespace:
#   kubectl apply -n TWIN_NAMESPACE -f agent-provider.yaml
#   kubectl create rolebinding twinlet-agent -n TWIN_NAMESPACE --role twinlet-agent --serviceaccount NAMESPACE:NAME
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: twinlet-agent
rules:
  # Run the twins of the node's pods.
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, create, patch, delete]
  # Optional: passes readiness gates on to the twins.
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [patch]
  # Copies of what the pods refer to, and their tokens.
  - apiGroups: [""]
    resources: [configmaps, secrets, services]
    verbs: [get, list, watch, create, patch, delete]
  # Optional: lets pods here reach pods at home through a Service. Endpoints can name any address.
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [get, list, watch, create, patch, delete]
  # Optional: Ingresses, and NetworkPolicies for the twins. A policy can also allow what yours deny.
  - apiGroups: [networking.k8s.io]
    resources: [ingresses, networkpolicies]
    verbs: [get, list, watch, create, patch, delete]
  # Optional: storage.
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, list, watch, create, patch, delete]
  # Optional: where `twinlet controller` runs. These can replace the rights to write pods and endpointslices.
  - apiGroups: [offloading.liqo.io]
    resources: [shadowpods, shadowendpointslices]
    verbs: [get, list, watch, create, patch, delete]
  # Events about twins are shown on the originals.
  - apiGroups: [""]
    resources: [events]
    verbs: [list, watch]
  # Optional: sizes the Node from the namespace's quota.
  - apiGroups: [""]
    resources: [resourcequotas]
    verbs: [list, watch]
  # Optional: kubectl logs.
  - apiGroups: [""]
    resources: [pods/log]
    verbs: [get]
  # Optional: kubectl exec, cp, attach and port-forward. WebSockets need `get`.
  - apiGroups: [""]
    resources: [pods/exec, pods/attach, pods/portforward]
    verbs: [get, create]
  # Optional: kubectl debug, and resizing in place.
  - apiGroups: [""]
    resources: [pods/ephemeralcontainers, pods/resize]
    verbs: [patch]
  # Optional: kubectl top and autoscaling.
  - apiGroups: [metrics.k8s.io]
    resources: [pods]
    verbs: [list]
