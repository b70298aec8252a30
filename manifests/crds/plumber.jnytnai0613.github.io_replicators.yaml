# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: replicators.plumber.jnytnai0613.github.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: plumber.jnytnai0613.github.io
  names:
    kind: Replicator
    listKind: ReplicatorList
    plural: replicators
    singular: replicator
    shortNames:
      - rep
    categories: []
  scope: Cluster
  versions:
    - name: v1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Synced
          type: string
          jsonPath: .status.synced
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Reason
          type: string
          jsonPath: .status.conditions[0].message
          priority: 1
      schema:
        openAPIV3Schema:
          description: Keeps one workload on this cluster and on each of its targets.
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
              description: The workload, and where it goes.
              type: object
              required:
                - replicationNamespace
                - deploymentName
                - deploymentSpec
              x-kubernetes-validations:
                - rule: "!has(self.configMapData) || has(self.configMapName)"
                  message: configMapData needs configMapName
                - rule: "!has(self.serviceSpec) || has(self.serviceName)"
                  message: serviceSpec needs serviceName
                - rule: "!has(self.ingressSpec) || has(self.ingressName)"
                  message: ingressSpec needs ingressName
                - rule: "!has(self.ingressSecureEnabled) || !self.ingressSecureEnabled || (has(self.ingressSpec) &&
                    has(self.ingressSpec.rules) && size(self.ingressSpec.rules) > 0 && self.ingressSpec.rules.all(rule,
                    has(rule.host) && rule.host != ''))"
                  message: ingressSecureEnabled needs ingressSpec.rules, each with a host
              properties:
                targetCluster:
                  description: Names of ClusterDetectors. The primary always gets a copy.
                  type: array
                  items:
                    type: string
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                targetSelector:
                  description: Further targets, by the labels of their ClusterDetectors.
                  type: object
                  properties:
                    matchLabels:
                      description: Labels that must all be there.
                      type: object
                      additionalProperties:
                        type: string
                    matchExpressions:
                      description: Tests that must all pass.
                      type: array
                      items:
                        type: object
                        required:
                          - key
                          - operator
                        properties:
                          key:
                            description: The label to test.
                            type: string
                          operator:
                            description: How to test it.
                            type: string
                            enum:
                              - In
                              - NotIn
                              - Exists
                              - DoesNotExist
                          values:
                            description: What In and NotIn compare with.
                            type: array
                            items:
                              type: string
                replicationNamespace:
                  description: The namespace on every cluster. It is created where it is missing.
                  type: string
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                deploymentName:
                  description: The Deployment's name.
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                deploymentSpec:
                  description: An apps/v1 DeploymentSpec. Its selector is set for you.
                  type: object
                  required:
                    - template
                  properties:
                    replicas:
                      description: Pods on each cluster. Leave it out to let an autoscaler decide.
                      type: integer
                      format: int32
                      minimum: 0
                    strategy:
                      description: How new pods replace old ones.
                      type: object
                      properties:
                        type:
                          description: RollingUpdate by default.
                          type: string
                          enum:
                            - RollingUpdate
                            - Recreate
                      x-kubernetes-preserve-unknown-fields: true
                    template:
                      description: The pods to run.
                      type: object
                      required:
                        - spec
                      properties:
                        metadata:
                          description: The pods' labels and annotations.
                          type: object
                          properties:
                            labels:
                              description: Labels for the pods.
                              type: object
                              additionalProperties:
                                type: string
                          x-kubernetes-preserve-unknown-fields: true
                        spec:
                          description: A v1 PodSpec.
                          type: object
                          required:
                            - containers
                          properties:
                            containers:
                              description: The pod's containers.
                              minItems: 1
                              type: array
                              items:
                                type: object
                                required:
                                  - name
                                  - image
                                properties:
                                  name:
                                    description: Its name in the pod.
                                    type: string
                                    maxLength: 63
                                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                                  image:
                                    description: The image to run.
                                    type: string
                                    minLength: 1
                                x-kubernetes-preserve-unknown-fields: true
                            initContainers:
                              description: Containers that run first.
                              type: array
                              items:
                                type: object
                                required:
                                  - name
                                  - image
                                properties:
                                  name:
                                    description: Its name in the pod.
                                    type: string
                                    maxLength: 63
                                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                                  image:
                                    description: The image to run.
                                    type: string
                                    minLength: 1
                                x-kubernetes-preserve-unknown-fields: true
                          x-kubernetes-preserve-unknown-fields: true
                      x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-preserve-unknown-fields: true
                configMapName:
                  description: The ConfigMap's name.
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                configMapData:
                  description: The ConfigMap's data. Without it there is no ConfigMap.
                  type: object
                  additionalProperties:
                    type: string
                serviceName:
                  description: The Service's name.
                  type: string
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                serviceSpec:
                  description: A v1 ServiceSpec. Its selector is set for you. Without it there is no Service.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                ingressName:
                  description: The Ingress's name.
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                ingressSpec:
                  description: A networking.k8s.io/v1 IngressSpec. Without it there is no Ingress.
                  type: object
                  properties:
                    ingressClassName:
                      description: The class, unless the Replicator's own field names one.
                      type: string
                    rules:
                      description: Hosts, and the Services behind their paths.
                      maxItems: 200
                      type: array
                      items:
                        type: object
                        properties:
                          host:
                            description: The name that clients ask for.
                            type: string
                            maxLength: 253
                            pattern: ^((\*\.)?[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*)?$
                        x-kubernetes-preserve-unknown-fields: true
                    tls:
                      description: Certificates of your own.
                      type: array
                      items:
                        type: object
                        properties:
                          hosts:
                            description: The hosts that it is for.
                            type: array
                            items:
                              type: string
                        x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-preserve-unknown-fields: true
                ingressClassName:
                  description: The Ingress's class; nginx by default.
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                ingressAnnotations:
                  description: Annotations for the Ingress. An empty value drops a default.
                  type: object
                  additionalProperties:
                    type: string
                ingressSecureEnabled:
                  description: Issue certificates, and demand one of every client.
                  type: boolean
                overrides:
                  description: What differs on single clusters.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - cluster
                  type: array
                  items:
                    type: object
                    required:
                      - cluster
                    properties:
                      cluster:
                        description: The name of its ClusterDetector.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      replicas:
                        description: Pods on this cluster.
                        type: integer
                        format: int32
                        minimum: 0
                      image:
                        description: The image of the first container.
                        type: string
                        minLength: 1
                      images:
                        description: Images by the name of their container or init container.
                        type: object
                        additionalProperties:
                          type: string
                      ingressClassName:
                        description: The Ingress's class on this cluster.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
            status:
              description: How far each cluster has come.
              type: object
              properties:
                synced:
                  description: Whether every cluster is.
                  type: string
                  enum:
                    - synced
                    - not synced
                applied:
                  description: Each wanted object on each cluster.
                  type: array
                  items:
                    type: object
                    required:
                      - cluster
                      - kind
                      - name
                      - applyStatus
                    properties:
                      cluster:
                        description: The name of its ClusterDetector.
                        type: string
                      kind:
                        description: The object's kind.
                        type: string
                      name:
                        description: The object's name.
                        type: string
                      applyStatus:
                        description: Whether it is as the spec says.
                        type: string
                        enum:
                          - applied
                          - not applied
                observedGeneration:
                  description: The generation of the spec that this is about.
                  type: integer
                  format: int64
                conditions:
                  description: Whether every cluster is synced, for kubectl wait.
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                    properties:
                      type:
                        description: Synced.
                        type: string
                      status:
                        description: Whether the objects are as the spec says.
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                      observedGeneration:
                        description: The generation of the spec that this is about.
                        type: integer
                        format: int64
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
                clusters:
                  description: Each target, and each former one that is not yet clean.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - conditions
                    properties:
                      name:
                        description: The name of its ClusterDetector.
                        type: string
                      conditions:
                        description: Whether this cluster is synced, and if not, why.
                        type: array
                        items:
                          type: object
                          required:
                            - type
                            - status
                          properties:
                            type:
                              description: Synced.
                              type: string
                            status:
                              description: Whether the objects are as the spec says.
                              type: string
                              enum:
                                - "True"
                                - "False"
                                - Unknown
                            observedGeneration:
                              description: The generation of the spec that this is about.
                              type: integer
                              format: int64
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
                      readyReplicas:
                        description: Ready pods of the Deployment. Absent while that is not known.
                        type: integer
                        format: int32
                      inventory:
                        description: All that may have been made there. It is listed before it is made.
                        type: array
                        items:
                          type: object
                          required:
                            - kind
                            - name
                          properties:
                            kind:
                              description: Its kind.
                              type: string
                            namespace:
                              description: Its namespace.
                              type: string
                            name:
                              description: Its name.
                              type: string
                            fingerprint:
                              description: A hash of our fields as the server stored them, to tell drift by.
                              type: string
                secrets:
                  description: Where the certificates are, on every cluster.
                  type: object
                  required:
                    - namespace
                    - server
                    - client
                  properties:
                    namespace:
                      description: Their namespace.
                      type: string
                    server:
                      description: The Secret with ca.crt, tls.crt and tls.key.
                      type: string
                    client:
                      description: The Secret with client.crt and client.key.
                      type: string
