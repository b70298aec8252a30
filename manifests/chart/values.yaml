# Written by `npm run generate` from src/admin/install/values.ts.
# `controller` for the Peered way, `agent` for the Direct way.
mode: controller
image:
  # The image that you have built and pushed.
  repository: twinlet
  # Its tag. Empty means this version.
  tag: ""
  # Its digest, which outranks the tag.
  digest: ""
  # Its pull policy.
  pullPolicy: IfNotPresent
# Secrets with which to pull it. Each tenant namespace needs a copy for its agents.
imagePullSecrets: []
common:
  # For the chart's own pods.
  nodeSelector: {}
  # For those, and the agents that the controller runs.
  tolerations: []
  # For the chart's own pods.
  priorityClassName: ""
  # For the chart's own pods.
  podAnnotations: {}
  # Make FlowSchemas that give the Leases of controllers and agents priority on a busy API server.
  flowSchemas: true
podDisruptionBudget:
  # Let only one replica be evicted at a time.
  enabled: true
metrics:
  # Serve /metrics on port 8082, with no credential.
  enabled: false
  serviceMonitor:
    # Also make a ServiceMonitor for the chart's own pods. It needs the Prometheus operator.
    enabled: false
    # How often it scrapes.
    interval: 30s
    # By which your Prometheus selects it.
    labels: {}
offloading:
  runtimeClass:
    # Make the RuntimeClass that sends a pod to a virtual node.
    enable: false
    # The same; either one turns it on.
    enabled: false
    # Its name.
    name: liqo
  # What a slice is granted of what it does not ask for.
  defaultNodeResources: {}
storage:
  # With the controller: make the virtual StorageClass, and offer this cluster's classes.
  enabled: true
  # The name of the virtual class.
  virtualStorageClassName: liqo
  # The class that consumers get here. Empty means the cluster's default.
  realStorageClassName: ""
discovery:
  config:
    # Names this cluster to its peers, for good. Empty means the UID of kube-system.
    clusterID: ""
    # Labels for the nodes that consumers get.
    clusterLabels: {}
apiServer:
  # Where consumers reach this API server. Empty means as the cluster publishes it.
  address: ""
authentication:
  # Grant slices of the default class.
  defaultResourceSliceClassEnabled: true
controllerManager:
  # All serve the webhooks; one runs the controllers.
  replicas: 2
  # Of its container.
  resources:
    requests:
      cpu: 50m
      memory: 128Mi
  # Further flags.
  extraArgs: []
  # If set, a NetworkPolicy admits only these ranges, your API servers', to the webhooks.
  webhookClients: []
  config:
    # Refuse tenants' pods beyond their Quota.
    enableResourceEnforcement: true
    # Soft demands requests; Hard demands limits equal to them.
    defaultLimitsEnforcement: None
    # The most that one tenant is granted.
    tenantCeiling: {}
    # What consumers may do beyond the usual.
    tenantsMay: []
    # Custom kinds that consumers may sync into their twin namespaces, by CRD name.
    tenantKinds: []
    # Cluster-scoped custom kinds that consumers may import.
    tenantImports: []
    # The Pod Security level of twin namespaces.
    twinPodSecurity: baseline
    # Further ranges of this cluster, at which no tenant's endpoint may aim.
    providerCidr: []
    # To offer; consumers use the first.
    ingressClasses: []
    # The same for load balancers.
    loadBalancerClasses: []
    # Of the certificates issued to consumers; at least 10m.
    certificateLifetime: 720h
    # How long a VirtualNode's deletion waits for its pods.
    drainTimeout: 5m
    # Let a VirtualNode choose its agent's image.
    allowAgentImage: false
    # Credential plug-ins that a kubeconfig from a Secret may run.
    allowCredentialPlugin: []
replicator:
  # Run Replicators in the controller, and install plumber's two CRDs.
  enabled: false
  # Of a Replicator's server and client certificates.
  certificateLifetime: 8760h
virtualKubelet:
  # Agents for each node, in either mode. All but one stand by.
  replicas: 1
  # Of an agent's container.
  resources:
    requests:
      cpu: 50m
      memory: 128Mi
  # Their `--network`, in either mode: routed, tunnel, none. A VirtualNode's annotation outranks it. Empty means routed.
  network: ""
  extra:
    # Further flags for agents.
    args: []
agent:
  # With `mode: agent`, required: the node's name.
  nodeName: ""
  # Required: a Secret in this namespace, with the provider's kubeconfig under `kubeconfig`.
  kubeconfigSecret: ""
  # Required: each namespace whose pods may run on the node, and its twin.
  map: {}
  # The node's size. Empty means what the twin namespaces' quotas leave.
  capacity: {}
  # The provider's pools for `--node-per-label`, if the agent may not read its nodes.
  pools: {}
  # The provider's devices, if the agent may not read them.
  devices: []
# What agents sync, as in a vcluster.yaml. The chart grants the rights that it needs on this cluster.
sync: {}
# Unused; Helm passes it to a chart that is part of another.
global: {}
