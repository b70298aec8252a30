# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: clusterdetectors.plumber.jnytnai0613.github.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: plumber.jnytnai0613.github.io
  names:
    kind: ClusterDetector
    listKind: ClusterDetectorList
    plural: clusterdetectors
    singular: clusterdetector
    shortNames:
      - cd
    categories: []
  scope: Namespaced
  versions:
    - name: v1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Context
          type: string
          jsonPath: .spec.context
        - name: Cluster
          type: string
          jsonPath: .spec.cluster
        - name: User
          type: string
          jsonPath: .spec.user
        - name: ClusterStatus
          type: string
          jsonPath: .status.clusterstatus
        - name: Reason
          type: string
          jsonPath: .status.reason
          priority: 1
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: One cluster that Replicators can target. The controller makes it; you may label it.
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
              description: Which entry of the kubeconfig Secret this is.
              type: object
              properties:
                context:
                  description: The context's name in the kubeconfig.
                  type: string
                cluster:
                  description: The name of its cluster there.
                  type: string
                user:
                  description: The name of its user there.
                  type: string
            status:
              description: The result of the latest probe.
              type: object
              properties:
                clusterstatus:
                  description: RUNNING if it answers to the credential.
                  type: string
                  enum:
                    - RUNNING
                    - UNKNOWN
                reason:
                  description: Why it is UNKNOWN.
                  type: string
