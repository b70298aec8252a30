{{- $isController := eq .Values.mode "controller" -}}
{{- $own := ternary .Values.controllerManager .Values.virtualKubelet $isController -}}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "metadata" . | nindent 2 }}
  {{- if not $isController }}
  annotations: { twinlet.dev/node: {{ toJson .Values.agent.nodeName }} }
  {{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "metadata" . | nindent 2 }}
spec:
  replicas: {{ toJson $own.replicas }}
  selector:
    matchLabels: {{- include "selector" . | nindent 6 }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels: {{- include "selector" . | nindent 8 }}
      annotations: {{ default dict .Values.common.podAnnotations | toJson }}
    spec:
      serviceAccountName: {{ include "name" . }}
      {{- include "pod" . | nindent 6 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "selector" . | nindent 14 }}
      containers:
        - name: {{ .Values.mode }}
          {{- include "container" . | nindent 10 }}
          args: {{- include (print .Values.mode "Arguments") . | nindent 12 }}
          env:
            - { name: POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
            - { name: POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - { name: POD_NAMESPACE, valueFrom: { fieldRef: { fieldPath: metadata.namespace } } }
          ports:
            - { name: https, containerPort: {{ ternary 9443 10250 $isController }} }
            - { name: health, containerPort: 8081 }
            {{- if include "servesMetrics" . }}
            - { name: metrics, containerPort: 8082 }
            {{- end }}
          resources: {{- include "resources" $own.resources | nindent 12 }}
          livenessProbe: { httpGet: { path: /healthz, port: health }, timeoutSeconds: 5, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /readyz, port: health }, timeoutSeconds: 5, periodSeconds: 2 }
          {{- if $isController }}
          # API servers go on calling a webhook until they hear that its endpoint has gone.
          lifecycle: { preStop: { sleep: { seconds: 3 } } }
          {{- end }}
{{- if .Values.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "selector" . | nindent 6 }}
{{- end }}
