# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: namespacemaps.offloading.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: offloading.liqo.io
  names:
    kind: NamespaceMap
    listKind: NamespaceMapList
    plural: namespacemaps
    singular: namespacemap
    shortNames:
      - nm
      - nsmap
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
        - name: Local
          type: string
          jsonPath: .metadata.labels.liqo\.io/replication
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: Pairs a consumer's namespaces with their twins on one provider.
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
              description: The twin namespaces that the consumer asks for.
              type: object
              properties:
                desiredMapping:
                  description: For each of the consumer's namespaces, the name wanted for its twin.
                  type: object
                  additionalProperties:
                    type: string
            status:
              description: The twin namespaces that the provider has. Agents follow this, not the spec.
              type: object
              properties:
                currentMapping:
                  description: For each of the consumer's namespaces, the state of its twin.
                  type: object
                  additionalProperties:
                    type: object
                    properties:
                      remoteNamespace:
                        description: The twin namespace's name on the provider.
                        type: string
                      phase:
                        description: Whether the twin is usable, cannot be created yet, or is being removed. Only Accepted ones get pods.
                        type: string
                        enum:
                          - Accepted
                          - CreationLoopBackOff
                          - Terminating
                      message:
                        description: Why it is not Accepted.
                        type: string
                keptForData:
                  description: Former twins that hold volume claims, each with the consumer's namespace. A shared one may have several,
                    with commas between.
                  type: object
                  additionalProperties:
                    type: string
                supportsSharing:
                  description: Whether several namespaces may ask for one twin. Until it is true, the consumer lets only one ask.
                  type: boolean
