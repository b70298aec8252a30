{{- define "leasePriority" -}}
priorityLevelConfiguration: { name: leader-election }
matchingPrecedence: 250
distinguisherMethod: { type: ByUser }
{{- end -}}

{{- /* The files in manifests/flow-schemas say what these are for. */}}
{{- if dig "flowSchemas" true .Values.common }}
{{- $isController := eq .Values.mode "controller" }}
{{- $account := include "name" . }}
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: {{ ternary $account (print "twinlet-agent." .Release.Namespace "." .Release.Name) $isController }}
  labels: {{- include "labels" . | nindent 4 }}
spec: {{- include "leasePriority" . | nindent 2 }}
  rules:
    - subjects:
        - { kind: ServiceAccount, serviceAccount: { namespace: {{ toJson .Release.Namespace }}, name: {{ $account }} } }
      resourceRules:
        - verbs: [get, create, update]
          apiGroups: [coordination.k8s.io]
          resources: [leases]
          namespaces: {{ ternary (list .Release.Namespace) (list .Release.Namespace "kube-node-lease") $isController | toJson }}
{{- if $isController }}
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: twinlet-managed-agents
  labels: {{- include "labels" . | nindent 4 }}
spec: {{- include "leasePriority" . | nindent 2 }}
{{- $rule := dict "apiGroups" (list "flowcontrol.apiserver.k8s.io") "resources" (list "flowschemas") "resourceNames" (list "twinlet-managed-agents") "verbs" (list "get" "list" "watch" "patch") }}
{{- include "grant" (dict "root" . "account" $account "name" "twinlet-controller-flow-schema" "rules" (list $rule)) }}
{{- end }}
{{- end }}
