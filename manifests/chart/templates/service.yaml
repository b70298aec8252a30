{{- $isController := eq .Values.mode "controller" -}}
{{- if or $isController (include "servesMetrics" .) }}
apiVersion: v1
kind: Service
metadata: {{- include "metadata" . | nindent 2 }}
spec:
  selector: {{- include "selector" . | nindent 4 }}
  ports:
    {{- if $isController }}
    - { name: https, port: 443, targetPort: https }
    {{- end }}
    {{- if include "servesMetrics" . }}
    - { name: metrics, port: 8082, targetPort: metrics }
    {{- end }}
{{- end }}
{{- if .Values.metrics.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "metadata" . | nindent 2 }}
    {{- range $key, $value := .Values.metrics.serviceMonitor.labels }}
    {{ toJson $key }}: {{ toJson $value }}
    {{- end }}
spec:
  selector:
    matchLabels: {{- include "labels" . | nindent 6 }}
  endpoints:
    - { port: metrics, interval: {{ toJson .Values.metrics.serviceMonitor.interval }} }
{{- end }}
{{- if and $isController .Values.controllerManager.webhookClients }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "selector" . | nindent 6 }}
  ingress:
    - ports: [{ port: 8081 }, { port: 8082 }]
    - ports: [{ port: 9443 }]
      from:
        {{- range .Values.controllerManager.webhookClients }}
        - ipBlock: { cidr: {{ toJson . }} }
        {{- end }}
{{- end }}
