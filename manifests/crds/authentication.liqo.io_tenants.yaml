# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: tenants.authentication.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: authentication.liqo.io
  names:
    kind: Tenant
    listKind: TenantList
    plural: tenants
    singular: tenant
    shortNames:
      - tn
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
        - name: Condition
          type: string
          jsonPath: .spec.tenantCondition
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: A consumer that this cluster accepts as its provider.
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
              description: The consumer, and how it is treated.
              type: object
              properties:
                clusterID:
                  description: The consumer's ID.
                  type: string
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: clusterID cannot be changed
                authzPolicy:
                  description: Whether the consumer proves its key and is issued a certificate, or has been given a credential by other
                    means.
                  type: string
                  enum:
                    - KeysExchange
                    - TolerateNoHandshake
                  default: KeysExchange
                tenantCondition:
                  description: Cordoned refuses new pods and slices. Drained also removes what runs.
                  type: string
                  enum:
                    - Active
                    - Cordoned
                    - Drained
                  default: Active
                publicKey:
                  description: The consumer's key.
                  type: string
                  format: byte
                csr:
                  description: Its request for the control plane's certificate.
                  type: string
                  format: byte
                signature:
                  description: The provider's nonce, signed with that key.
                  type: string
                  format: byte
                proxyURL:
                  description: A proxy through which the consumer reaches this API server.
                  type: string
            status:
              description: What the consumer has been given.
              type: object
              properties:
                tenantNamespace:
                  description: The namespace that holds the consumer's requests.
                  type: string
                authParams:
                  description: The credential issued to the consumer's control plane.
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
