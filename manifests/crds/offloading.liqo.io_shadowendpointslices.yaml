# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: shadowendpointslices.offloading.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: offloading.liqo.io
  names:
    kind: ShadowEndpointSlice
    listKind: ShadowEndpointSliceList
    plural: shadowendpointslices
    singular: shadowendpointslice
    shortNames:
      - shes
      - sheps
      - seps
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
          description: Keeps an EndpointSlice of the same name, labels and annotations, for pods in another cluster.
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
              description: The EndpointSlice to keep.
              type: object
              required:
                - template
              properties:
                template:
                  description: The slice's content.
                  type: object
                  required:
                    - addressType
                  properties:
                    addressType:
                      description: The kind of address that all endpoints have.
                      type: string
                      enum:
                        - IPv4
                        - IPv6
                        - FQDN
                    endpoints:
                      description: Endpoints as in a discovery.k8s.io/v1 EndpointSlice.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    ports:
                      description: The ports of every endpoint, in the same form.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
