{{- /* It exists even when empty, so that the agents' arguments never change with it. */ -}}
{{- $name := include "syncConfigMap" . -}}
{{- $config := dict "sync" (default dict .Values.sync) -}}
{{- range $key := list "pools" "devices" -}}
{{- if and (eq $.Values.mode "agent") (index $.Values.agent $key) }}{{ $_ := set $config $key (index $.Values.agent $key) }}{{ end -}}
{{- end -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  namespace: {{ toJson .Release.Namespace }}
  labels: {{- include "labels" . | nindent 4 }}
data:
  config.yaml: {{ $config | toPrettyJson | toJson }}
{{- $places := (include "syncRights" . | fromJson).targets }}
{{- $own := dict "apiGroups" (list "") "resources" (list "configmaps") "resourceNames" (list $name) "verbs" (list "get" "list" "watch") }}
{{- $_ := set $places .Release.Namespace (append (index $places .Release.Namespace | default list) $own) }}
{{- range $namespace, $rules := $places }}
{{- if and (ne $namespace $.Release.Namespace) (not (lookup "v1" "Namespace" "" $namespace)) }}
---
# A Role needs its namespace. Once that exists, it is no longer the release's.
apiVersion: v1
kind: Namespace
metadata:
  name: {{ toJson $namespace }}
  annotations: { helm.sh/resource-policy: keep }
{{- end }}
{{- if eq $.Values.mode "agent" }}
{{- include "grant" (dict "root" $ "account" (include "name" $) "name" (print (include "globalName" $) ":sync") "namespace" $namespace "rules" $rules) }}
{{- else }}
---
# The controller binds each Role of this name to its agents.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: twinlet-node-sync
  namespace: {{ toJson $namespace }}
  labels: {{- include "labels" $ | nindent 4 }}
rules: {{ toJson $rules }}
{{- end }}
{{- end }}
