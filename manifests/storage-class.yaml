# Claims of this class get their storage on the provider of the virtual node that their first pod lands on.
# With `reclaimPolicy: Retain`, the provider's claim outlives the claim here.
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: liqo
provisioner: liqo.io/storage
volumeBindingMode: WaitForFirstConsumer
reclaimPolicy: Delete
allowVolumeExpansion: true
