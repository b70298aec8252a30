{{- if eq .Values.mode "agent" }}
{{- range $name := list "nodeName" "kubeconfigSecret" "map" }}
{{- if not (index $.Values.agent $name) }}
{{- fail (print "the value agent." $name " is required with mode=agent") }}
{{- end }}
{{- end }}
{{- $roles := .Files.Get "files/roles.yaml" | fromYaml }}
{{- $account := include "name" . }}
{{- $name := include "globalName" . }}
{{- $clusterId := dict "apiGroups" (list "") "resources" (list "namespaces") "resourceNames" (list "kube-system") "verbs" (list "get") }}
{{- $kubeconfig := dict "apiGroups" (list "") "resources" (list "secrets") "resourceNames" (list .Values.agent.kubeconfigSecret) "verbs" (list "get" "list" "watch") }}
{{- $leases := (index $roles "twinlet-node-lease").rules }}
{{- include "grant" (dict "root" . "account" $account "name" $name "rules" (append (index $roles "twinlet-node").rules $clusterId)) }}
{{- include "grant" (dict "root" . "account" $account "name" (print $name ":lease") "namespace" "kube-node-lease" "rules" $leases) }}
{{- include "grant" (dict "root" . "account" $account "name" $account "namespace" .Release.Namespace "rules" (append $leases $kubeconfig)) }}
{{- $seesCluster := lookup "v1" "Namespace" "" "kube-system" }}
{{- range $namespace, $twin := .Values.agent.map }}
{{- if and $seesCluster (ne $namespace $.Release.Namespace) (not (lookup "v1" "Namespace" "" $namespace)) }}
{{- fail (print "agent.map names the namespace " $namespace ", which does not exist; create it first") }}
{{- end }}
{{- include "grant" (dict "root" $ "account" $account "name" $name "namespace" $namespace "rules" (index $roles "twinlet-node-namespace").rules) }}
{{- end }}
{{- if and $seesCluster (not (lookup "v1" "Secret" .Release.Namespace .Values.agent.kubeconfigSecret)) }}
{{- fail (print "there is no Secret " .Release.Namespace "/" .Values.agent.kubeconfigSecret "; create it with the provider's kubeconfig under the key kubeconfig") }}
{{- end }}
{{- end }}
