# A node named `gpu`, backed by the cluster `gpu-farm`. It needs the CRDs in manifests/crds, and the provider's
# kubeconfig in the same namespace as these two objects:
#   kubectl create secret generic gpu-farm-kubeconfig --from-file kubeconfig=gpu-farm.yaml
apiVersion: offloading.liqo.io/v1beta1
kind: VirtualNode
metadata:
  name: gpu
  labels:
    liqo.io/remote-cluster-id: gpu-farm
spec:
  clusterID: gpu-farm
  createNode: true
  kubeconfigSecretRef:
    name: gpu-farm-kubeconfig
  labels:
    topology.kubernetes.io/region: north
  resourceQuota:
    hard:
      cpu: 16
      memory: 64Gi
      pods: 110
      nvidia.com/gpu: 2
---
# Pods of the namespace `ml` run in the provider's `team-a`. The agent follows the status, which `kubectl apply`
# does not write. Where no controller fills it in, create `team-a` on the provider and then accept the mapping:
#   kubectl patch namespacemap gpu-farm --subresource status --type merge \
#     -p '{"status":{"currentMapping":{"ml":{"remoteNamespace":"team-a","phase":"Accepted"}}}}'
apiVersion: offloading.liqo.io/v1beta1
kind: NamespaceMap
metadata:
  name: gpu-farm
  labels:
    liqo.io/remote-cluster-id: gpu-farm
spec:
  desiredMapping:
    ml: team-a
