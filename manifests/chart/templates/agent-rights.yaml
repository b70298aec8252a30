{{- if eq .Values.mode "agent" }}
{{- $roles := .Files.Get "files/roles.yaml" | fromYaml }}
{{- $account := include "name" . }}
{{- $name := include "globalName" . }}
{{- $clusterId := dict "apiGroups" (list "") "resources" (list "namespaces") "resourceNames" (list "kube-system") "verbs" (list "get") }}
{{- $kubeconfig := dict "apiGroups" (list "") "resources" (list "secrets") "resourceNames" (list .Values.agent.kubeconfigSecret) "verbs" (list "get" "list" "watch") }}
{{- $sync := include "syncRights" . | fromJson }}
{{- $leases := (index $roles "twinlet-node-lease").rules }}
{{- include "grant" (dict "root" . "account" $account "name" $name "rules" (concat (index $roles "twinlet-node").rules (list $clusterId) $sync.cluster)) }}
{{- include "grant" (dict "root" . "account" $account "name" (print $name ":lease") "namespace" "kube-node-lease" "rules" $leases) }}
{{- include "grant" (dict "root" . "account" $account "name" $account "namespace" .Release.Namespace "rules" (append $leases $kubeconfig)) }}
{{- if eq (default "" .Values.virtualKubelet.network) "tunnel" }}
{{- include "grant" (dict "root" . "account" $account "name" (print $account ":gateway") "namespace" .Release.Namespace "rules" (index $roles "twinlet-node-gateway").rules) }}
{{- end }}
{{- range $namespace, $twin := .Values.agent.map }}
{{- include "grant" (dict "root" $ "account" $account "name" $name "namespace" $namespace "rules" (concat (index $roles "twinlet-node-namespace").rules $sync.mapped)) }}
{{- end }}
{{- end }}
