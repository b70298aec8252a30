# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: vkoptionstemplates.offloading.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: offloading.liqo.io
  names:
    kind: VkOptionsTemplate
    listKind: VkOptionsTemplateList
    plural: vkoptionstemplates
    singular: vkoptionstemplate
    shortNames:
      - vkot
      - vkopt
    categories:
      - liqo
  scope: Namespaced
  versions:
    - name: v1beta1
      served: true
      storage: true
      additionalPrinterColumns:
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: How the controller runs the agents of VirtualNodes.
          type: object
          properties:
            apiVersion:
              description: The group and version that the object is written in.
              type: string
            kind:
              description: The object's kind.
              type: string
            metadata:
              type: object
            spec:
              description: The settings.
              type: object
              required:
                - containerImage
                - createNode
                - disableNetworkCheck
                - metricsEnabled
              properties:
                containerImage:
                  description: The agent's image.
                  type: string
                createNode:
                  description: The default of a VirtualNode's createNode.
                  type: boolean
                disableNetworkCheck:
                  description: The default of a VirtualNode's disableNetworkCheck.
                  type: boolean
                metricsEnabled:
                  description: Whether the agent serves its metrics over plain HTTP.
                  type: boolean
                metricsAddress:
                  description: Where.
                  type: string
                replicas:
                  description: Agents for each node. All but one stand by.
                  type: integer
                  format: int32
                pullPolicy:
                  description: The image's pull policy.
                  type: string
                imagePullSecrets:
                  description: Secrets in the tenant namespace with which to pull it.
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        description: The name of an object in the same namespace.
                        type: string
                resources:
                  description: The resources of the agent's container.
                  type: object
                  properties:
                    requests:
                      description: What is set aside.
                      type: object
                      additionalProperties:
                        anyOf:
                          - type: integer
                          - type: string
                        x-kubernetes-int-or-string: true
                        pattern: ^[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?$
                    limits:
                      description: The most that is used.
                      type: object
                      additionalProperties:
                        anyOf:
                          - type: integer
                          - type: string
                        x-kubernetes-int-or-string: true
                        pattern: ^[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?$
                tolerations:
                  description: Tolerations of the agent's pods.
                  type: array
                  items:
                    type: object
                    properties:
                      key:
                        description: The taint's key. Leave it out, with the operator Exists, to match any key.
                        type: string
                      operator:
                        description: Equal, the default, compares the value; Exists ignores it.
                        type: string
                      value:
                        description: The taint's value, for the operator Equal.
                        type: string
                      effect:
                        description: The taint's effect. Leave it out to match any effect.
                        type: string
                      tolerationSeconds:
                        description: "How long the pod may stay under a NoExecute taint. Unset: for ever."
                        type: integer
                        format: int64
                extraArgs:
                  description: Further flags for the agent.
                  type: array
                  items:
                    type: string
                extraLabels:
                  description: Labels for its Deployment and pods.
                  type: object
                  additionalProperties:
                    type: string
                extraAnnotations:
                  description: Annotations for the same.
                  type: object
                  additionalProperties:
                    type: string
                nodeExtraLabels:
                  description: Labels for the Node.
                  type: object
                  additionalProperties:
                    type: string
                nodeExtraAnnotations:
                  description: Annotations for the Node.
                  type: object
                  additionalProperties:
                    type: string
                labelsNotReflected:
                  description: Keys of labels to leave off twins.
                  type: array
                  items:
                    type: string
                annotationsNotReflected:
                  description: Keys of annotations to leave off twins.
                  type: array
                  items:
                    type: string
                reflectorsConfig:
                  description: Settings by kind, such as configmap or secret.
                  type: object
                  additionalProperties:
                    type: object
                    required:
                      - workers
                    properties:
                      workers:
                        description: Objects handled at once; 0 turns the kind off.
                        type: integer
                        format: int64
                      type:
                        description: "Which are copied: DenyList, AllowList, or for Secrets Referenced."
                        type: string
