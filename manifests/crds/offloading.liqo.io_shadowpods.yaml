# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: shadowpods.offloading.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: offloading.liqo.io
  names:
    kind: ShadowPod
    listKind: ShadowPodList
    plural: shadowpods
    singular: shadowpod
    shortNames:
      - shp
      - shpod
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
        - name: Status
          type: string
          jsonPath: .status.phase
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: Keeps a Pod of the same name, labels and annotations alive, whether or not its consumer is there.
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
              description: The Pod to keep.
              type: object
              required:
                - pod
              properties:
                pod:
                  description: A v1 PodSpec.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
            status:
              description: How the Pod is doing.
              type: object
              required:
                - phase
              properties:
                phase:
                  description: The Pod's phase. After Succeeded or Failed no Pod is made again.
                  type: string
                  enum:
                    - Pending
                    - Running
                    - Succeeded
                    - Failed
                    - Unknown
                  default: Unknown
                podUID:
                  description: The UID of the latest Pod.
                  type: string
                message:
                  description: Why there is no Pod, or why a change has not reached it.
                  type: string
