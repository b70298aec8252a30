{{- /* Refuses while anything depends on the release; otherwise removes what the release's pods have made. */ -}}
{{- $account := print .Release.Name "-uninstall" }}
{{- $policy := "before-hook-creation,hook-succeeded" }}
{{- $first := dict "helm.sh/hook" "pre-delete" "helm.sh/hook-weight" "-1" "helm.sh/hook-delete-policy" $policy }}
{{- $rules := .Files.Get "files/uninstall-rules.yaml" | fromYaml }}
{{- $own := concat $rules.common (index $rules .Values.mode) }}
{{- if eq .Values.mode "controller" }}
{{- $crds := list }}
{{- range (.Files.Get "files/crds.json" | fromJson).items }}{{ $crds = append $crds .metadata.name }}{{ end }}
{{- $own = append $own (dict "apiGroups" (list "apiextensions.k8s.io") "resources" (list "customresourcedefinitions") "resourceNames" $crds "verbs" (list "delete")) }}
{{- end }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $account }}
  namespace: {{ toJson .Release.Namespace }}
  labels: {{- include "labels" . | nindent 4 }}
  annotations: {{ toJson $first }}
{{- include "grant" (dict "root" . "account" $account "annotations" $first "name" (print (include "globalName" .) ":uninstall") "rules" $own) }}
{{- if eq .Values.mode "agent" }}
{{- $kubeconfig := dict "apiGroups" (list "") "resources" (list "secrets") "resourceNames" (list .Values.agent.kubeconfigSecret) "verbs" (list "get") }}
{{- $here := list $kubeconfig }}
{{- if eq (default "" .Values.virtualKubelet.network) "tunnel" }}
{{- $here = concat $here $rules.tunnel }}
{{- end }}
{{- include "grant" (dict "root" . "account" $account "annotations" $first "name" $account "namespace" .Release.Namespace "rules" $here) }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $account }}
  namespace: {{ toJson .Release.Namespace }}
  labels: {{- include "labels" . | nindent 4 }}
  annotations:
    helm.sh/hook: pre-delete
    helm.sh/hook-delete-policy: {{ $policy }}
    helm.sh/hook-output-log-policy: hook-failed
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      serviceAccountName: {{ $account }}
      {{- include "pod" . | nindent 6 }}
      containers:
        - name: uninstall
          {{- include "container" . | nindent 10 }}
          args: [uninstall, --helm-hook, --name={{ .Release.Name }}, --namespace={{ .Release.Namespace }}]
          resources: { requests: { cpu: 10m, memory: 96Mi } }
