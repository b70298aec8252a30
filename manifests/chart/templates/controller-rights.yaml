{{- if eq .Values.mode "controller" }}
{{- /* manifests/rbac/controller.yaml gives the reason for each rule. */}}
{{- $roles := .Files.Get "files/roles.yaml" | fromYaml }}
{{- $name := include "name" . }}
{{- include "grant" (dict "root" . "account" $name "name" $name "rules" (index $roles $name).rules) }}
{{- if .Values.replicator.enabled }}
{{- range $role, $parts := .Files.Get "files/replicator-roles.yaml" | fromYaml }}
{{- include "grant" (dict "root" $ "account" $name "name" $role "rules" $parts.rules) }}
{{- end }}
{{- end }}
{{- $sync := include "syncRights" . | fromJson }}
{{- $added := dict "twinlet-node" $sync.cluster "twinlet-node-namespace" $sync.mapped }}
{{- range $role, $parts := omit $roles $name }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $role }}
  labels: {{- include "labels" $ | nindent 4 }}
    {{- range $key, $value := $parts.labels }}
    {{ $key }}: {{ $value }}
    {{- end }}
{{- with $parts.rules }}
rules: {{ concat . (index $added $role | default list) | toJson }}
{{- end }}
{{- end }}
{{- end }}
