# Lets an agent renew its two Leases while the consumer's API server is busy, as Kubernetes' own controllers do.
# It is for an agent that neither the chart nor `twinlet controller` runs. Before you apply it, replace the subject
# with the agent's identity, and `default` under `namespaces` with its --tenant-namespace.
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: twinlet-agent
spec:
  priorityLevelConfiguration: { name: leader-election }
  matchingPrecedence: 250
  distinguisherMethod: { type: ByUser }
  # For several agents, repeat the rule.
  rules:
    - subjects:
        # For a client certificate: { kind: User, user: { name: COMMON_NAME } }
        - { kind: ServiceAccount, serviceAccount: { namespace: default, name: twinlet-agent } }
      resourceRules:
        - verbs: [get, create, update]
          apiGroups: [coordination.k8s.io]
          resources: [leases]
          namespaces: [default, kube-node-lease]
