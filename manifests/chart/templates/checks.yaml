{{- /* Helm would delete the old Deployment without the checks and the clean-up of an uninstall. */ -}}
{{- $controller := lookup "v1" "ServiceAccount" .Release.Namespace "twinlet-controller" }}
{{- $agent := lookup "v1" "ServiceAccount" .Release.Namespace (print .Release.Name "-agent") }}
{{- $node := dig "metadata" "annotations" "twinlet.dev/node" "" $agent }}
{{- $isAgent := eq .Values.mode "agent" }}
{{- $remedy := "; uninstall it first, or give this installation another name" }}
{{- if and $isAgent (eq (dig "metadata" "labels" "app.kubernetes.io/instance" "" $controller) .Release.Name) }}
{{- fail (print .Release.Name " is installed with mode=controller" $remedy) }}
{{- end }}
{{- if and $node (or (not $isAgent) (ne $node .Values.agent.nodeName)) }}
{{- fail (print .Release.Name " is installed with mode=agent and agent.nodeName=" $node $remedy) }}
{{- end }}
{{- if and $isAgent .Values.replicator.enabled }}
{{- fail "the value replicator.enabled needs mode=controller" }}
{{- end }}
{{- range $name := list "nodeName" "kubeconfigSecret" "map" }}
{{- if and $isAgent (not (index $.Values.agent $name)) }}
{{- fail (print "the value agent." $name " is required with mode=agent") }}
{{- else if and (not $isAgent) (index $.Values.agent $name) }}
{{- fail (print "the value agent." $name " needs mode=agent") }}
{{- end }}
{{- end }}
{{- if and $isAgent (lookup "v1" "Namespace" "" "kube-system") }}
{{- range $namespace, $twin := .Values.agent.map }}
{{- if and (ne $namespace $.Release.Namespace) (not (lookup "v1" "Namespace" "" $namespace)) }}
{{- fail (print "agent.map names the namespace " $namespace ", which does not exist; create it first") }}
{{- end }}
{{- end }}
{{- if not (lookup "v1" "Secret" .Release.Namespace .Values.agent.kubeconfigSecret) }}
{{- fail (print "there is no Secret " .Release.Namespace "/" .Values.agent.kubeconfigSecret "; create it with the provider's kubeconfig under the key kubeconfig") }}
{{- end }}
{{- end }}
