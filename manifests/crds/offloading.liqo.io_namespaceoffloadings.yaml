# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: namespaceoffloadings.offloading.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: offloading.liqo.io
  names:
    kind: NamespaceOffloading
    listKind: NamespaceOffloadingList
    plural: namespaceoffloadings
    singular: namespaceoffloading
    shortNames:
      - nso
      - nsof
      - nsoff
      - nsoffloading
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
        - name: NamespaceMappingStrategy
          type: string
          jsonPath: .spec.namespaceMappingStrategy
        - name: PodOffloadingStrategy
          type: string
          jsonPath: .spec.podOffloadingStrategy
        - name: OffloadingPhase
          type: string
          jsonPath: .status.offloadingPhase
        - name: RemoteNamespaceName
          type: string
          jsonPath: .status.remoteNamespaceName
          priority: 10
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: Extends its namespace to providers. It must be named `offloading`.
          type: object
          required:
            - spec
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
              description: How, and where to.
              type: object
              properties:
                namespaceMappingStrategy:
                  description: "The twins' name: this namespace's with the cluster ID appended, this namespace's alone, or
                    remoteNamespaceName."
                  type: string
                  enum:
                    - DefaultName
                    - EnforceSameName
                    - SelectedName
                  default: DefaultName
                remoteNamespaceName:
                  description: The twins' name, for SelectedName.
                  type: string
                podOffloadingStrategy:
                  description: Where new pods may run.
                  type: string
                  enum:
                    - LocalAndRemote
                    - Local
                    - Remote
                  default: LocalAndRemote
                clusterSelector:
                  description: The virtual nodes to use. With no terms, all.
                  type: object
                  required:
                    - nodeSelectorTerms
                  properties:
                    nodeSelectorTerms:
                      description: "Alternatives: a node has to match one of them."
                      type: array
                      items:
                        type: object
                        properties:
                          matchExpressions:
                            description: Tests on a node's labels. All must pass.
                            type: array
                            items:
                              type: object
                              required:
                                - key
                                - operator
                              properties:
                                key:
                                  description: The label or field to test.
                                  type: string
                                operator:
                                  description: In, NotIn, Exists, DoesNotExist, Gt or Lt.
                                  type: string
                                values:
                                  description: What the operator compares with.
                                  type: array
                                  items:
                                    type: string
                          matchFields:
                            description: Tests on a node's fields. All must pass.
                            type: array
                            items:
                              type: object
                              required:
                                - key
                                - operator
                              properties:
                                key:
                                  description: The label or field to test.
                                  type: string
                                operator:
                                  description: In, NotIn, Exists, DoesNotExist, Gt or Lt.
                                  type: string
                                values:
                                  description: What the operator compares with.
                                  type: array
                                  items:
                                    type: string
            status:
              description: The state of the twins.
              type: object
              properties:
                offloadingPhase:
                  description: All providers summed up.
                  type: string
                  enum:
                    - Ready
                    - NoClusterSelected
                    - InProgress
                    - SomeFailed
                    - AllFailed
                    - Terminating
                remoteNamespaceName:
                  description: The twins' name. A provider on which it differs says so in its conditions.
                  type: string
                observedGeneration:
                  description: The generation that this status describes.
                  type: integer
                  format: int64
                remoteNamespacesConditions:
                  description: The state on each provider.
                  type: object
                  additionalProperties:
                    type: array
                    items:
                      type: object
                      required:
                        - type
                        - status
                      properties:
                        type:
                          description: Whether the provider is selected, or whether its twin exists.
                          type: string
                          enum:
                            - OffloadingRequired
                            - Ready
                        status:
                          description: The answer.
                          type: string
                          enum:
                            - "True"
                            - "False"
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
