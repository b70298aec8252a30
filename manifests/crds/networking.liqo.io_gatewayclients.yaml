# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: gatewayclients.networking.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: networking.liqo.io
  names:
    kind: GatewayClient
    listKind: GatewayClientList
    plural: gatewayclients
    singular: gatewayclient
    shortNames: []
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
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: Part of Liqo's network fabric, which twinlet does not provide.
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
              description: As Liqo's fabric defines it.
              type: object
              x-kubernetes-preserve-unknown-fields: true
            status:
              description: As Liqo's fabric reports it.
              type: object
              x-kubernetes-preserve-unknown-fields: true
