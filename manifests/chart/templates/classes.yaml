{{- with .Values.offloading.runtimeClass }}
{{- if or .enable .enabled }}
apiVersion: node.k8s.io/v1
kind: RuntimeClass
metadata:
  name: {{ toJson .name }}
  labels: {{- include "labels" $ | nindent 4 }}
handler: liqo
scheduling:
  nodeSelector: { liqo.io/type: virtual-node }
  tolerations:
    - { key: virtual-node.liqo.io/not-allowed, operator: Exists, effect: NoExecute }
{{- end }}
{{- end }}
{{- if and .Values.storage.enabled (eq .Values.mode "controller") }}
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: {{ toJson .Values.storage.virtualStorageClassName }}
  labels: {{- include "labels" . | nindent 4 }}
provisioner: liqo.io/storage
volumeBindingMode: WaitForFirstConsumer
reclaimPolicy: Delete
allowVolumeExpansion: true
{{- end }}
