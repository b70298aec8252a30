# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: foreignclusters.core.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: core.liqo.io
  names:
    kind: ForeignCluster
    listKind: ForeignClusterList
    plural: foreignclusters
    singular: foreigncluster
    shortNames:
      - fc
    categories:
      - liqo
  scope: Cluster
  versions:
    - name: v1beta1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Role
          type: string
          jsonPath: .status.role
        - name: ClusterID
          type: string
          jsonPath: .spec.clusterID
          priority: 1
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: Sums up this cluster's peering with another.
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
              description: Which cluster this is about.
              type: object
              required:
                - clusterID
              properties:
                clusterID:
                  description: The other cluster's ID.
                  type: string
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: clusterID cannot be changed
            status:
              description: What is known of it.
              type: object
              required:
                - role
              properties:
                role:
                  description: What the other cluster is to this one.
                  type: string
                  enum:
                    - Unknown
                    - Consumer
                    - Provider
                    - ConsumerAndProvider
                  default: Unknown
                apiServerUrl:
                  description: The other cluster's API server.
                  type: string
                foreignProxyUrl:
                  description: The proxy through which it is reached, if any.
                  type: string
                tenantNamespace:
                  description: The namespaces that hold the peering's objects.
                  type: object
                  properties:
                    local:
                      description: In this cluster.
                      type: string
                    remote:
                      description: In the other one.
                      type: string
                modules:
                  description: The parts of the peering.
                  type: object
                  required:
                    - networking
                    - authentication
                    - offloading
                  properties:
                    networking:
                      description: A network fabric between the two, where another product provides one.
                      type: object
                      required:
                        - enabled
                      properties:
                        enabled:
                          description: Whether this part of the peering is in use.
                          type: boolean
                        conditions:
                          description: Its state.
                          type: array
                          items:
                            type: object
                            required:
                              - type
                              - status
                            properties:
                              type:
                                description: What is described, such as APIServerStatus or NetworkConnectionStatus.
                                type: string
                              status:
                                description: The state that it is in.
                                type: string
                                enum:
                                  - None
                                  - Pending
                                  - Established
                                  - Error
                                  - Ready
                                  - NotReady
                                  - SomeNotReady
                                default: None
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
                    authentication:
                      description: The credentials that the two have for each other.
                      type: object
                      required:
                        - enabled
                      properties:
                        enabled:
                          description: Whether this part of the peering is in use.
                          type: boolean
                        conditions:
                          description: Its state.
                          type: array
                          items:
                            type: object
                            required:
                              - type
                              - status
                            properties:
                              type:
                                description: What is described, such as APIServerStatus or NetworkConnectionStatus.
                                type: string
                              status:
                                description: The state that it is in.
                                type: string
                                enum:
                                  - None
                                  - Pending
                                  - Established
                                  - Error
                                  - Ready
                                  - NotReady
                                  - SomeNotReady
                                default: None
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
                    offloading:
                      description: The virtual nodes that stand for the other cluster.
                      type: object
                      required:
                        - enabled
                      properties:
                        enabled:
                          description: Whether this part of the peering is in use.
                          type: boolean
                        conditions:
                          description: Its state.
                          type: array
                          items:
                            type: object
                            required:
                              - type
                              - status
                            properties:
                              type:
                                description: What is described, such as APIServerStatus or NetworkConnectionStatus.
                                type: string
                              status:
                                description: The state that it is in.
                                type: string
                                enum:
                                  - None
                                  - Pending
                                  - Established
                                  - Error
                                  - Ready
                                  - NotReady
                                  - SomeNotReady
                                default: None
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
                conditions:
                  description: The state of the other cluster as a whole.
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                    properties:
                      type:
                        description: What is described, such as APIServerStatus or NetworkConnectionStatus.
                        type: string
                      status:
                        description: The state that it is in.
                        type: string
                        enum:
                          - None
                          - Pending
                          - Established
                          - Error
                          - Ready
                          - NotReady
                          - SomeNotReady
                        default: None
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
                observedGeneration:
                  description: The generation that this status describes.
                  type: integer
                  format: int64
