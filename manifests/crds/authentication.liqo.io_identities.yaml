# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: identities.authentication.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: authentication.liqo.io
  names:
    kind: Identity
    listKind: IdentityList
    plural: identities
    singular: identity
    shortNames:
      - id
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
        - name: Type
          type: string
          jsonPath: .spec.type
        - name: KubeconfigSecret
          type: string
          jsonPath: .status.kubeconfigSecretRef.name
          priority: 1
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: A credential that a provider has issued to this cluster.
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
              description: The credential, without its key.
              type: object
              properties:
                clusterID:
                  description: The provider's ID.
                  type: string
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                type:
                  description: Whether it serves the control plane, or the nodes of one slice.
                  type: string
                  enum:
                    - ControlPlane
                    - ResourceSlice
                authParams:
                  description: What the provider has issued.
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
                namespace:
                  description: This consumer's tenant namespace on the provider.
                  type: string
            status:
              description: What has been made of it.
              type: object
              properties:
                kubeconfigSecretRef:
                  description: The Secret with the kubeconfig.
                  type: object
                  properties:
                    name:
                      description: The name of an object in the same namespace.
                      type: string
                message:
                  description: What stands in the way, if anything does.
                  type: string
