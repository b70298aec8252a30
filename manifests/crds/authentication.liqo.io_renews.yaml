# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: renews.authentication.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: authentication.liqo.io
  names:
    kind: Renew
    listKind: RenewList
    plural: renews
    singular: renew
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
          description: Asks a provider for a new certificate.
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
              description: The credential.
              type: object
              properties:
                consumerClusterID:
                  description: The consumer's ID.
                  type: string
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                identityType:
                  description: Which credential to renew.
                  type: string
                  enum:
                    - ControlPlane
                    - ResourceSlice
                publicKey:
                  description: "Not read: the certificate is for the key that the provider knows."
                  type: string
                  format: byte
                csr:
                  description: "Not read: the provider signs the request that it has checked before."
                  type: string
                  format: byte
                resourceSliceRef:
                  description: The slice, if the credential is a slice's.
                  type: object
                  properties:
                    name:
                      description: The name of an object in the same namespace.
                      type: string
            status:
              description: The provider's answer.
              type: object
              properties:
                authParams:
                  description: The new credential.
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
                message:
                  description: What stands in the way, if anything does.
                  type: string
