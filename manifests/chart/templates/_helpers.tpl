{{- /*
`twinlet install` renders these templates too, with the functions that src/admin/install/template.ts lists.
Whatever a user wrote goes through toJson, so that it stays text.
*/ -}}

{{- /* A cluster has one controller, whose objects have fixed names, and any number of agents. */ -}}
{{- define "name" -}}
{{- ternary "twinlet-controller" (print .Release.Name "-agent") (eq .Values.mode "controller") -}}
{{- end -}}

{{- /* For objects outside the release's namespace. */ -}}
{{- define "globalName" -}}
twinlet:{{ .Release.Namespace }}:{{ .Release.Name }}
{{- end -}}

{{- define "labels" -}}
app.kubernetes.io/part-of: twinlet
app.kubernetes.io/instance: {{ toJson .Release.Name }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
twinlet.dev/release-namespace: {{ toJson .Release.Namespace }}
{{- end -}}

{{- define "selector" -}}
app.kubernetes.io/name: twinlet-{{ .Values.mode }}
app.kubernetes.io/instance: {{ toJson .Release.Name }}
{{- end -}}

{{- define "metadata" -}}
name: {{ include "name" . }}
namespace: {{ toJson .Release.Namespace }}
labels: {{- include "labels" . | nindent 2 }}
{{- end -}}

{{- /* A number from a values file is a float, which Go would print as 1e+06. */ -}}
{{- define "text" -}}
{{- if kindIs "string" . }}{{ . }}{{ else }}{{ toJson . }}{{ end -}}
{{- end -}}

{{- /* A map as the value of a flag. */ -}}
{{- define "pairs" -}}
{{- $pairs := list -}}
{{- range $key, $value := . }}{{ $pairs = append $pairs (print $key "=" (include "text" $value)) }}{{ end -}}
{{- join "," $pairs -}}
{{- end -}}

{{- /* A map of flags as items of a list. Empty ones are left out. */ -}}
{{- define "flags" -}}
{{- range $name, $value := . }}
{{- with include "text" $value }}
- {{ print "--" $name "=" . | toJson }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "image" -}}
{{- with .Values.image -}}
{{ .repository }}:{{ include "text" .tag | default $.Chart.AppVersion }}{{ with .digest }}@{{ . }}{{ end }}
{{- end -}}
{{- end -}}

{{- define "resources" -}}
{{- $all := default dict . -}}
{{- range $part := list "requests" "limits" }}
{{ $part }}:
{{- range $name, $amount := index $all $part }}
  {{ toJson $name }}: {{ include "text" $amount | toJson }}
{{- else }} {}
{{- end }}
{{- end }}
{{- end -}}

{{- define "servesMetrics" -}}
{{- if or .Values.metrics.enabled .Values.metrics.serviceMonitor.enabled }}true{{ end -}}
{{- end -}}

{{- /* What the `restricted` Pod Security level asks for, and a place on a real node. */ -}}
{{- define "pod" -}}
imagePullSecrets: {{ default list .Values.imagePullSecrets | toJson }}
nodeSelector: {{ default dict .Values.common.nodeSelector | toJson }}
tolerations: {{ default list .Values.common.tolerations | toJson }}
{{- with .Values.common.priorityClassName }}
priorityClassName: {{ toJson . }}
{{- end }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile: { type: RuntimeDefault }
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms:
        - matchExpressions:
            - { key: liqo.io/type, operator: DoesNotExist }
{{- end -}}

{{- define "container" -}}
image: {{ include "image" . | toJson }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
command: [/usr/bin/twinlet]
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end -}}

{{- /* A role, and its binding to one of the release's accounts. Without `namespace`, both are cluster-wide. */ -}}
{{- define "grant" -}}
{{- $kind := ternary "ClusterRole" "Role" (not .namespace) -}}
{{- range $object := list $kind (print $kind "Binding") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $object }}
metadata:
  name: {{ toJson $.name }}
  {{- with $.namespace }}
  namespace: {{ toJson . }}
  {{- end }}
  labels: {{- include "labels" $.root | nindent 4 }}
  {{- with $.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
{{- if eq $object $kind }}
rules: {{ toJson $.rules }}
{{- else }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ toJson $.name }} }
subjects:
  - { kind: ServiceAccount, name: {{ $.account }}, namespace: {{ toJson $.root.Release.Namespace }} }
{{- end }}
{{- end }}
{{- end -}}
