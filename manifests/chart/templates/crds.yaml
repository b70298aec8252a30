{{- if eq .Values.mode "controller" }}
{{- range (.Files.Get "files/crds.json" | fromJson).items }}
{{- $isPlumbers := contains "plumber" .spec.group }}
{{- if or $.Values.replicator.enabled (not $isPlumbers) }}
{{- $existing := lookup .apiVersion .kind "" .metadata.name }}
{{- if and $existing (ne (dig "metadata" "labels" "app.kubernetes.io/part-of" "" $existing) "twinlet") }}
{{- if $isPlumbers }}
{{- fail (print "the CRD " .metadata.name " is plumber's own, so nothing was changed. Two controllers cannot share its Replicators: remove plumber and its CRDs first, or install with replicator.enabled=false") }}
{{- end }}
{{- $owner := ternary "Liqo's" "another product's" (contains "liqo.io" .metadata.name) }}
{{- fail (print "the CRD " .metadata.name " is " $owner ", so nothing was changed. Where Liqo is installed, use the Under Liqo way: keep Liqo, and set its virtualKubelet.image to twinlet's image (see docs/liqo.md). One agent alone, with mode=agent, needs no CRD") }}
{{- end }}
---
apiVersion: {{ .apiVersion }}
kind: {{ .kind }}
metadata:
  name: {{ .metadata.name }}
  labels: {{- include "labels" $ | nindent 4 }}
  # Deleting a CRD deletes its objects, so that is left to the hook, which checks first.
  annotations: { helm.sh/resource-policy: keep }
spec: {{ toJson .spec }}
{{- end }}
{{- end }}
{{- end }}
