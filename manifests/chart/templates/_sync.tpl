{{- /*
The rights at home that the value `sync` needs, as src/api/sync-rights.ts derives them. It is JSON: the rules for the whole
`cluster`, for each `mapped` namespace, and by namespace for the `targets` of imports.
*/ -}}
{{- define "syncRights" -}}
{{- $keep := list "get" "list" "watch" "create" "patch" "update" "delete" -}}
{{- $cluster := list -}}
{{- $mapped := list -}}
{{- $targets := dict -}}
{{- range $direction := list "toHost" "fromHost" -}}
  {{- $section := index (default dict $.Values.sync) $direction | default dict -}}
  {{- $builtIn := dict -}}
  {{- if eq $direction "fromHost" }}{{ $builtIn = dict "configmaps" $section.configMaps "secrets" $section.secrets }}{{ end -}}
  {{- range $entries := list $section.customResources $section.customResourceDefinitions $builtIn -}}
  {{- range $key, $entry := $entries -}}
  {{- if eq (include "text" (default dict $entry).enabled | lower) "true" "y" "yes" "on" -}}
    {{- $name := splitList "/" $key | first -}}
    {{- $plural := splitList "." $name | first -}}
    {{- $group := splitList "." $name | rest | join "." -}}
    {{- $rules := list (dict "apiGroups" (list $group) "resources" (list $plural) "verbs" $keep) -}}
    {{- if $group -}}
      {{- $verbs := ternary (list "patch" "update") (list "update") (eq $direction "toHost") -}}
      {{- $rules = append $rules (dict "apiGroups" (list $group) "resources" (list (print $plural "/status")) "verbs" $verbs) -}}
      {{- $cluster = append $cluster (dict "apiGroups" (list "apiextensions.k8s.io") "resources" (list "customresourcedefinitions") "resourceNames" (list $name) "verbs" (list "get" "list" "watch" "create" "patch")) -}}
    {{- end -}}
    {{- if eq $direction "toHost" -}}
      {{- $mapped = concat $mapped $rules -}}
    {{- else -}}
      {{- range $target := (default dict $entry.mappings).byName -}}
        {{- $namespace := splitList "/" $target | first -}}
        {{- $_ := set $targets $namespace (concat (index $targets $namespace | default list) $rules | uniq) -}}
      {{- else -}}
        {{- /* Without this, a namespaced kind that lacks its mappings would be granted everywhere. */ -}}
        {{- if or (not $group) (eq (default "" $entry.scope) "Namespaced") -}}
          {{- fail (print "the value sync.fromHost needs mappings.byName for " $key) -}}
        {{- end -}}
        {{- $cluster = concat $cluster $rules -}}
      {{- end -}}
    {{- end -}}
  {{- end -}}
  {{- end -}}
  {{- end -}}
{{- end -}}
{{- if $mapped -}}
  {{- $mapped = append $mapped (dict "apiGroups" (list "") "resources" (list "secrets" "configmaps") "verbs" $keep) -}}
{{- end -}}
{{- range $namespace, $rules := $targets -}}
  {{- $namespaces := dict "apiGroups" (list "") "resources" (list "namespaces") "resourceNames" (list $namespace) "verbs" (list "get") -}}
  {{- $cluster = append $cluster $namespaces -}}
{{- end -}}
{{- if $targets -}}
  {{- $cluster = append $cluster (dict "apiGroups" (list "") "resources" (list "namespaces") "verbs" (list "create")) -}}
{{- end -}}
{{- dict "cluster" $cluster "mapped" $mapped "targets" $targets | toJson -}}
{{- end -}}

{{- define "syncConfigMap" -}}
{{ include "name" . }}-sync
{{- end -}}
