# Lets `twinlet controller` and the agents that it runs renew their Leases while the API server is busy, as
# Kubernetes' own controllers do. It goes with manifests/rbac/controller.yaml.
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: twinlet-controller
spec:
  priorityLevelConfiguration: { name: leader-election }
  matchingPrecedence: 250
  distinguisherMethod: { type: ByUser }
  rules:
    - subjects:
        - { kind: ServiceAccount, serviceAccount: { namespace: liqo, name: twinlet-controller } }
      resourceRules:
        - verbs: [get, create, update]
          apiGroups: [coordination.k8s.io]
          resources: [leases]
          namespaces: [liqo]
---
# The controller writes the rules: one for each agent, with that agent's ServiceAccount.
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: twinlet-managed-agents
spec:
  priorityLevelConfiguration: { name: leader-election }
  matchingPrecedence: 250
  distinguisherMethod: { type: ByUser }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: twinlet-controller-flow-schema
rules:
  - apiGroups: [flowcontrol.apiserver.k8s.io]
    resources: [flowschemas]
    resourceNames: [twinlet-managed-agents]
    verbs: [get, list, watch, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: twinlet-controller-flow-schema
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: twinlet-controller-flow-schema }
subjects:
  - { kind: ServiceAccount, name: twinlet-controller, namespace: liqo }
