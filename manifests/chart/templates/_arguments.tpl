{{- /* For the agents that the controller runs. A VkOptionsTemplate cannot be made in the same step as its CRD. */ -}}
{{- define "agentDefaults" -}}
replicas: {{ toJson .Values.virtualKubelet.replicas }}
pullPolicy: {{ .Values.image.pullPolicy }}
imagePullSecrets: {{ default list .Values.imagePullSecrets | toJson }}
tolerations: {{ default list .Values.common.tolerations | toJson }}
extraArgs: {{ default list .Values.virtualKubelet.extra.args | toJson }}
metricsEnabled: {{ include "servesMetrics" . | default "false" }}
resources: {{- include "resources" .Values.virtualKubelet.resources | nindent 2 }}
{{- end -}}

{{- define "controllerArguments" -}}
{{- $config := .Values.controllerManager.config -}}
- controller
{{- include "flags" (dict
  "webhook-service" (include "name" .)
  "health-address" ":8081"
  "metrics-address" (and (include "servesMetrics" .) ":8082")
  "cluster-id" .Values.discovery.config.clusterID
  "cluster-labels" (include "pairs" .Values.discovery.config.clusterLabels)
  "api-server-address-override" .Values.apiServer.address
  "default-node-resources" (include "pairs" .Values.offloading.defaultNodeResources)
  "default-resource-slice-class-enabled" .Values.authentication.defaultResourceSliceClassEnabled
  "liqo-runtime-class" .Values.offloading.runtimeClass.name
  "enable-storage" .Values.storage.enabled
  "real-storage-class-name" .Values.storage.realStorageClassName
  "enable-resource-enforcement" $config.enableResourceEnforcement
  "default-limits-enforcement" $config.defaultLimitsEnforcement
  "tenant-ceiling" (include "pairs" $config.tenantCeiling)
  "tenants-may" (join "," $config.tenantsMay)
  "tenant-kinds" (join "," $config.tenantKinds)
  "tenant-imports" (join "," $config.tenantImports)
  "twin-pod-security" $config.twinPodSecurity
  "provider-cidr" (join "," $config.providerCidr)
  "ingress-classes" (join "," $config.ingressClasses)
  "load-balancer-classes" (join "," $config.loadBalancerClasses)
  "certificate-lifetime" $config.certificateLifetime
  "drain-timeout" $config.drainTimeout
  "allow-agent-image" $config.allowAgentImage
  "allow-credential-plugin" (join "," $config.allowCredentialPlugin)
  "agent-image" (include "image" .)
  "agent-network" (default "" .Values.virtualKubelet.network)
  "agent-config-map" (include "syncConfigMap" .)
  "agent-defaults" (include "agentDefaults" . | fromYaml | toJson)
) }}
{{- if .Values.replicator.enabled }}
{{- include "flags" (dict "enable-replicator" true "replicator-certificate-lifetime" .Values.replicator.certificateLifetime) }}
{{- end }}
{{- range .Values.controllerManager.extraArgs }}
- {{ toJson . }}
{{- end }}
{{- end -}}

{{- define "agentArguments" -}}
- agent
{{- include "flags" (dict
  "nodename" .Values.agent.nodeName
  "foreign-kubeconfig-secret-name" .Values.agent.kubeconfigSecret
  "map" (include "pairs" .Values.agent.map)
  "capacity" (include "pairs" .Values.agent.capacity)
  "network" (default "" .Values.virtualKubelet.network)
  "config-map" (print .Release.Namespace "/" (include "syncConfigMap" .))
  "node-ip" "$(POD_IP)"
  "listen-port" "10250"
  "health-address" ":8081"
  "metrics-enabled" (include "servesMetrics" .)
) }}
{{- range .Values.virtualKubelet.extra.args }}
- {{ toJson . }}
{{- end }}
{{- end -}}
