# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: resourceslices.authentication.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: authentication.liqo.io
  names:
    kind: ResourceSlice
    listKind: ResourceSliceList
    plural: resourceslices
    singular: resourceslice
    shortNames:
      - rslice
    categories:
      - liqo
  scope: Namespaced
  versions:
    - name: v1beta1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Authentication
          type: string
          jsonPath: .status.conditions[?(@.type=="Authentication")].status
        - name: Resources
          type: string
          jsonPath: .status.conditions[?(@.type=="Resources")].status
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Message
          type: string
          jsonPath: .status.message
          priority: 1
      schema:
        openAPIV3Schema:
          description: A share of a provider's resources, which becomes a Quota there and a node here.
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
              description: The request.
              type: object
              properties:
                class:
                  description: Which of the provider's controllers decides. Empty or `default` is the built-in one.
                  type: string
                consumerClusterID:
                  description: The consumer's ID. Its controller fills this in.
                  type: string
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                providerClusterID:
                  description: The provider's ID.
                  type: string
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                resources:
                  description: What is asked for, such as cpu, memory, pods or nvidia.com/gpu.
                  type: object
                  additionalProperties:
                    anyOf:
                      - type: integer
                      - type: string
                    x-kubernetes-int-or-string: true
                    pattern: ^[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?$
                csr:
                  description: The request for the slice's certificate. The consumer's controller fills this in.
                  type: string
                  format: byte
            status:
              description: The provider's answer.
              type: object
              properties:
                conditions:
                  description: The provider's verdicts. One that is missing is still open.
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                    properties:
                      type:
                        description: What has been decided.
                        type: string
                        enum:
                          - Authentication
                          - Resources
                      status:
                        description: The provider's verdict.
                        type: string
                        enum:
                          - Accepted
                          - Denied
                      reason:
                        description: Why the status is what it is, as one word for programs.
                        type: string
                      message:
                        description: The same, as a sentence for people.
                        type: string
                      lastTransitionTime:
                        description: When the status last changed.
                        type: string
                        format: date-time
                resources:
                  description: What is granted.
                  type: object
                  additionalProperties:
                    anyOf:
                      - type: integer
                      - type: string
                    x-kubernetes-int-or-string: true
                    pattern: ^[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?$
                answers:
                  description: A hash of the `spec.resources` that the default class last decided on.
                  type: string
                used:
                  description: What the slice's pods request now.
                  type: object
                  additionalProperties:
                    anyOf:
                      - type: integer
                      - type: string
                    x-kubernetes-int-or-string: true
                    pattern: ^[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?$
                cordoned:
                  description: Whether the provider refuses new pods.
                  type: boolean
                message:
                  description: What the slice is waiting for.
                  type: string
                authParams:
                  description: The credential for the slice's nodes.
                  type: object
                  properties:
                    apiServer:
                      description: The URL of the provider's API server.
                      type: string
                    ca:
                      description: The authority that signs its serving certificate.
                      type: string
                      format: byte
                    signedCRT:
                      description: The client certificate.
                      type: string
                      format: byte
                    proxyURL:
                      description: A proxy through which to reach it.
                      type: string
                    awsConfig:
                      description: Kept for Liqo's IAM credentials. twinlet issues none.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                storageClasses:
                  description: The storage classes that the provider offers.
                  type: array
                  items:
                    type: object
                    required:
                      - storageClassName
                    properties:
                      storageClassName:
                        description: The class's name on the provider.
                        type: string
                      default:
                        description: Use this class. If none is marked, the first in the list is used.
                        type: boolean
                ingressClasses:
                  description: The ingress classes that the provider offers.
                  type: array
                  items:
                    type: object
                    required:
                      - ingressClassName
                    properties:
                      ingressClassName:
                        description: The class's name on the provider.
                        type: string
                      default:
                        description: Use this class. If none is marked, the first in the list is used.
                        type: boolean
                loadBalancerClasses:
                  description: The load-balancer classes that the provider offers.
                  type: array
                  items:
                    type: object
                    required:
                      - loadBalancerClassName
                    properties:
                      loadBalancerClassName:
                        description: The class's name on the provider.
                        type: string
                      default:
                        description: Use this class. If none is marked, the first in the list is used.
                        type: boolean
                nodeLabels:
                  description: Labels for the slice's nodes.
                  type: object
                  additionalProperties:
                    type: string
                nodeSelector:
                  description: Labels that a provider's node must have to run the slice's pods.
                  type: object
                  additionalProperties:
                    type: string
