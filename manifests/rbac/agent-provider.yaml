# What the agent needs on the provider, the cluster that runs the containers. Apply and bind it in each twin namespace:
#   kubectl apply -n TWIN_NAMESPACE -f agent-provider.yaml
#   kubectl create rolebinding twinlet-agent -n TWIN_NAMESPACE --role twinlet-agent --serviceaccount NAMESPACE:NAME
# Written by `npm run generate` from src/api/permissions.ts and src/kinds.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: twinlet-agent
rules:
  # For pods.
  # For ShadowPods. Where `twinlet controller` runs, ShadowPods can replace the rights to write pods and endpointslices.
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, create, patch, delete]
  # For ShadowPods. Where `twinlet controller` runs, ShadowPods can replace the rights to write pods and endpointslices.
  - apiGroups: [offloading.liqo.io]
    resources: [shadowpods]
    verbs: [get, list, watch, create, patch, delete]
  # For ShadowPods. Where `twinlet controller` runs, ShadowPods can replace the rights to write pods and endpointslices.
  - apiGroups: [offloading.liqo.io]
    resources: [shadowendpointslices]
    verbs: [get, list, watch, create, patch, delete]
  # For Secrets.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch, create, patch, delete]
  # For ConfigMaps.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, list, watch, create, patch, delete]
  # Optional, for Services. Without it, Services are not copied.
  - apiGroups: [""]
    resources: [services]
    verbs: [get, list, watch, create, patch, delete]
  # Optional, for endpoints. Without it, pods on the provider reach no pod here through a Service. Endpoints can name any address.
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [get, list, watch, create, patch, delete]
  # Optional, for Ingresses. Without it, Ingresses are not copied.
  - apiGroups: [networking.k8s.io]
    resources: [ingresses]
    verbs: [get, list, watch, create, patch, delete]
  # Optional, for NetworkPolicies. Without it, twins are not isolated. A policy can also allow what yours deny.
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get, list, watch, create, patch, delete]
  # Optional, for PodDisruptionBudgets. Without it, a drain on the provider ignores them. A budget can hold up a drain.
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch, create, patch, delete]
  # Optional, for storage. Without it, volume claims are not served.
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, list, watch, create, patch, delete]
  # Optional, for ResourceClaims. Without it, pods that claim devices do not start.
  - apiGroups: [resource.k8s.io]
    resources: [resourceclaims]
    verbs: [get, list, watch, create, patch, delete]
  # Optional, for events. Without it, the provider's events do not come home.
  - apiGroups: [""]
    resources: [events]
    verbs: [list, watch]
  # Optional, for readiness gates. Without it, twins do not wait for their pods' readiness gates.
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [patch]
  # Optional, for capacity. Without it, the node's size ignores quotas, unless --capacity sets it.
  - apiGroups: [""]
    resources: [resourcequotas]
    verbs: [list, watch]
  # Optional, for default requests. Without it, the node's size ignores LimitRanges.
  - apiGroups: [""]
    resources: [limitranges]
    verbs: [list, watch]
  # Optional, for logs. Without it, kubectl logs fails.
  - apiGroups: [""]
    resources: [pods/log]
    verbs: [get]
  # Optional, for streams. Without it, kubectl exec, cp, attach or port-forward fails.
  # Optional, for WebSockets. Without it, streams need SPDY to the provider.
  - apiGroups: [""]
    resources: [pods/exec]
    verbs: [create, get]
  # Optional, for streams. Without it, kubectl exec, cp, attach or port-forward fails.
  # Optional, for WebSockets. Without it, streams need SPDY to the provider.
  - apiGroups: [""]
    resources: [pods/attach]
    verbs: [create, get]
  # Optional, for streams. Without it, kubectl exec, cp, attach or port-forward fails.
  # Optional, for WebSockets. Without it, streams need SPDY to the provider.
  # For the tunnel.
  - apiGroups: [""]
    resources: [pods/portforward]
    verbs: [create, get]
  # Optional, for debugging. Without it, kubectl debug adds no container.
  - apiGroups: [""]
    resources: [pods/ephemeralcontainers]
    verbs: [patch]
  # Optional, for resizing. Without it, pods are not resized in place.
  - apiGroups: [""]
    resources: [pods/resize]
    verbs: [patch]
  # Optional, for usage. Without it, kubectl top and autoscalers get no figures.
  - apiGroups: [metrics.k8s.io]
    resources: [pods]
    verbs: [list]
  # Optional, for the tunnel's relay. Without it, nothing replaces a relay's lost pod while the agent is down. Its pod is made by the cluster's own controller, so admission does not see the agent's identity.
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [list, watch, create, patch, delete]
