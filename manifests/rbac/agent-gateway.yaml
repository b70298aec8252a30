# What an agent with --network tunnel needs on the consumer, in its --gateway-namespace alone. These rights read every
# Secret of that namespace, so give it one of its own:
#   kubectl apply -n GATEWAY_NAMESPACE -f agent-gateway.yaml
#   kubectl create rolebinding twinlet-gateway -n GATEWAY_NAMESPACE --role twinlet-gateway --serviceaccount NAMESPACE:NAME
# Written by `npm run generate` from src/api/permissions.ts and src/kinds.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: twinlet-gateway
rules:
  # Optional, for the tunnel's pods. Without it, no pod gets an address of its own, and --gateway relay does not work.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, create, delete]
  # Optional, for the tunnel's pods. Without it, no pod gets an address of its own, and --gateway relay does not work.
  - apiGroups: [""]
    resources: [pods/portforward]
    verbs: [get, create]
  # Optional, for the tunnel's pods. Without it, no pod gets an address of its own, and --gateway relay does not work.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [list, watch, create, patch, delete]
  # Optional, for the tunnel's pods. Without it, no pod gets an address of its own, and --gateway relay does not work.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [list, watch, create, patch, delete]
  # Optional, for the tunnel's pods. Without it, no pod gets an address of its own, and --gateway relay does not work.
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [list, watch, create, patch, delete]
