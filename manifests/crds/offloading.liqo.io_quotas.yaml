# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: quotas.offloading.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: offloading.liqo.io
  names:
    kind: Quota
    listKind: QuotaList
    plural: quotas
    singular: quota
    shortNames:
      - qt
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
        - name: Enforcement
          type: string
          jsonPath: .spec.limitsEnforcement
        - name: Cordoned
          type: boolean
          jsonPath: .spec.cordoned
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: User
          type: string
          jsonPath: .spec.user
          priority: 1
      schema:
        openAPIV3Schema:
          description: Limits the pods of one consumer's credential, across all of its twin namespaces.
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
              description: The limit.
              type: object
              required:
                - user
                - resources
              properties:
                user:
                  description: Whose pods it limits.
                  type: string
                  minLength: 1
                resources:
                  description: The most that they may request together. A resource that is missing may not be requested.
                  type: object
                  additionalProperties:
                    anyOf:
                      - type: integer
                      - type: string
                    x-kubernetes-int-or-string: true
                    pattern: ^[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?$
                limitsEnforcement:
                  description: Soft, the default, demands requests for cpu and memory. Hard also demands equal limits.
                  type: string
                  enum:
                    - None
                    - Soft
                    - Hard
                cordoned:
                  description: Refuse new pods.
                  type: boolean
            status:
              description: The ledger that all replicas of the controller share.
              type: object
              properties:
                used:
                  description: What the user's pods request now.
                  type: object
                  additionalProperties:
                    anyOf:
                      - type: integer
                      - type: string
                    x-kubernetes-int-or-string: true
                    pattern: ^[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?$
                reservations:
                  description: What has been admitted, and is not yet known to be stored.
                  type: array
                  items:
                    type: object
                    required:
                      - kind
                      - key
                      - uid
                      - cost
                      - at
                    properties:
                      kind:
                        description: What was admitted.
                        type: string
                        enum:
                          - Pod
                          - ShadowPod
                      key:
                        description: Its namespace and name.
                        type: string
                      uid:
                        description: Its UID.
                        type: string
                      cost:
                        description: What it requests.
                        type: object
                        additionalProperties:
                          type: string
                      at:
                        description: When it was admitted.
                        type: string
                        format: date-time
                seen:
                  description: By kind, the resource version that a replica must have seen before it may admit.
                  type: object
                  additionalProperties:
                    type: string
