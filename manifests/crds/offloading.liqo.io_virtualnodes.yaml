# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: virtualnodes.offloading.liqo.io
  labels:
    app.kubernetes.io/part-of: twinlet
spec:
  group: offloading.liqo.io
  names:
    kind: VirtualNode
    listKind: VirtualNodeList
    plural: virtualnodes
    singular: virtualnode
    shortNames:
      - vn
      - vnode
      - virno
      - vno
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
        - name: ClusterID
          type: string
          jsonPath: .spec.clusterID
        - name: Create Node
          type: boolean
          jsonPath: .spec.createNode
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Node
          type: string
          jsonPath: .status.conditions[?(@.type=="Node")].status
          priority: 1
        - name: VirtualKubelet
          type: string
          jsonPath: .status.conditions[?(@.type=="VirtualKubelet")].status
          priority: 1
      schema:
        openAPIV3Schema:
          description: A Node of this cluster whose pods run in another cluster.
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
              description: The provider, and the Node that stands for it.
              type: object
              properties:
                clusterID:
                  description: The ID of the provider, the cluster that runs this node's pods.
                  type: string
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                createNode:
                  description: Whether to register a Node. Without one, objects are only reflected.
                  type: boolean
                disableNetworkCheck:
                  description: Leave the state of the network between the clusters out of the Node's conditions.
                  type: boolean
                kubeconfigSecretRef:
                  description: The Secret whose key `kubeconfig` gives access to the provider.
                  type: object
                  properties:
                    name:
                      description: The name of an object in the same namespace.
                      type: string
                labels:
                  description: Labels to put on the Node.
                  type: object
                  additionalProperties:
                    type: string
                annotations:
                  description: Annotations to put on the Node.
                  type: object
                  additionalProperties:
                    type: string
                taints:
                  description: Taints to put on the Node.
                  type: array
                  items:
                    type: object
                    required:
                      - key
                      - effect
                    properties:
                      key:
                        description: What a toleration must name.
                        type: string
                      value:
                        description: What a toleration with the operator Equal must match.
                        type: string
                      effect:
                        description: NoSchedule, PreferNoSchedule or NoExecute.
                        type: string
                      timeAdded:
                        description: When the taint was put on the Node.
                        type: string
                        format: date-time
                images:
                  description: Images that the Node reports as already pulled.
                  type: array
                  items:
                    type: object
                    properties:
                      names:
                        description: The tags and digests that refer to the image.
                        type: array
                        items:
                          type: string
                      sizeBytes:
                        description: The image's size.
                        type: integer
                        format: int64
                resourceQuota:
                  description: The share of the provider. `hard` is the Node's capacity.
                  type: object
                  properties:
                    hard:
                      description: The amount of each resource, such as cpu, memory or pods.
                      type: object
                      additionalProperties:
                        anyOf:
                          - type: integer
                          - type: string
                        x-kubernetes-int-or-string: true
                        pattern: ^[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?$
                    scopes:
                      description: Classes of pod that the amounts apply to, as in a ResourceQuota.
                      type: array
                      items:
                        type: string
                    scopeSelector:
                      description: The same as scopes, written as expressions.
                      type: object
                      properties:
                        matchExpressions:
                          description: Tests on scopes. All must pass.
                          type: array
                          items:
                            type: object
                            required:
                              - scopeName
                              - operator
                            properties:
                              scopeName:
                                description: The scope to test, such as PriorityClass.
                                type: string
                              operator:
                                description: In, NotIn, Exists or DoesNotExist.
                                type: string
                              values:
                                description: What the operator compares with.
                                type: array
                                items:
                                  type: string
                storageClasses:
                  description: The storage classes that the provider offers.
                  type: array
                  items:
                    type: object
                    required:
                      - storageClassName
                    properties:
                      storageClassName:
                        description: The class's name on the provider.
                        type: string
                      default:
                        description: Use this class. If none is marked, the first in the list is used.
                        type: boolean
                ingressClasses:
                  description: The ingress classes that the provider offers.
                  type: array
                  items:
                    type: object
                    required:
                      - ingressClassName
                    properties:
                      ingressClassName:
                        description: The class's name on the provider.
                        type: string
                      default:
                        description: Use this class. If none is marked, the first in the list is used.
                        type: boolean
                loadBalancerClasses:
                  description: The load-balancer classes that the provider offers.
                  type: array
                  items:
                    type: object
                    required:
                      - loadBalancerClassName
                    properties:
                      loadBalancerClassName:
                        description: The class's name on the provider.
                        type: string
                      default:
                        description: Use this class. If none is marked, the first in the list is used.
                        type: boolean
                offloadingPatch:
                  description: Changes made to what is sent to the provider.
                  type: object
                  properties:
                    nodeSelector:
                      description: Labels that a provider's node must have to run a twin.
                      type: object
                      additionalProperties:
                        type: string
                    tolerations:
                      description: Tolerations for the taints of the provider's nodes.
                      type: array
                      items:
                        type: object
                        properties:
                          key:
                            description: The taint's key. Leave it out, with the operator Exists, to match any key.
                            type: string
                          operator:
                            description: Equal, the default, compares the value; Exists ignores it.
                            type: string
                          value:
                            description: The taint's value, for the operator Equal.
                            type: string
                          effect:
                            description: The taint's effect. Leave it out to match any effect.
                            type: string
                          tolerationSeconds:
                            description: "How long the pod may stay under a NoExecute taint. Unset: for ever."
                            type: integer
                            format: int64
                    affinity:
                      description: The affinity that twins get on the provider.
                      type: object
                      properties:
                        nodeAffinity:
                          description: Rules for choosing among the provider's nodes.
                          type: object
                          properties:
                            requiredDuringSchedulingIgnoredDuringExecution:
                              description: The only nodes that may be chosen.
                              type: object
                              required:
                                - nodeSelectorTerms
                              properties:
                                nodeSelectorTerms:
                                  description: "Alternatives: a node has to match one of them."
                                  type: array
                                  items:
                                    type: object
                                    properties:
                                      matchExpressions:
                                        description: Tests on a node's labels. All must pass.
                                        type: array
                                        items:
                                          type: object
                                          required:
                                            - key
                                            - operator
                                          properties:
                                            key:
                                              description: The label or field to test.
                                              type: string
                                            operator:
                                              description: In, NotIn, Exists, DoesNotExist, Gt or Lt.
                                              type: string
                                            values:
                                              description: What the operator compares with.
                                              type: array
                                              items:
                                                type: string
                                      matchFields:
                                        description: Tests on a node's fields. All must pass.
                                        type: array
                                        items:
                                          type: object
                                          required:
                                            - key
                                            - operator
                                          properties:
                                            key:
                                              description: The label or field to test.
                                              type: string
                                            operator:
                                              description: In, NotIn, Exists, DoesNotExist, Gt or Lt.
                                              type: string
                                            values:
                                              description: What the operator compares with.
                                              type: array
                                              items:
                                                type: string
                            preferredDuringSchedulingIgnoredDuringExecution:
                              description: Nodes to favour among those that may be chosen.
                              type: array
                              items:
                                type: object
                                required:
                                  - weight
                                  - preference
                                properties:
                                  weight:
                                    description: From 1 to 100; added to the score of each node that matches.
                                    type: integer
                                    format: int32
                                  preference:
                                    description: The nodes to favour.
                                    type: object
                                    properties:
                                      matchExpressions:
                                        description: Tests on a node's labels. All must pass.
                                        type: array
                                        items:
                                          type: object
                                          required:
                                            - key
                                            - operator
                                          properties:
                                            key:
                                              description: The label or field to test.
                                              type: string
                                            operator:
                                              description: In, NotIn, Exists, DoesNotExist, Gt or Lt.
                                              type: string
                                            values:
                                              description: What the operator compares with.
                                              type: array
                                              items:
                                                type: string
                                      matchFields:
                                        description: Tests on a node's fields. All must pass.
                                        type: array
                                        items:
                                          type: object
                                          required:
                                            - key
                                            - operator
                                          properties:
                                            key:
                                              description: The label or field to test.
                                              type: string
                                            operator:
                                              description: In, NotIn, Exists, DoesNotExist, Gt or Lt.
                                              type: string
                                            values:
                                              description: What the operator compares with.
                                              type: array
                                              items:
                                                type: string
                    runtimeClassName:
                      description: The provider's RuntimeClass to run twins with.
                      type: string
                    labelsNotReflected:
                      description: Keys of labels to leave off twins.
                      type: array
                      items:
                        type: string
                    annotationsNotReflected:
                      description: Keys of annotations to leave off twins.
                      type: array
                      items:
                        type: string
                template:
                  description: The Deployment that runs this node's agent.
                  type: object
                  properties:
                    metadata:
                      description: The Deployment's metadata.
                      type: object
                      properties:
                        name:
                          description: The name to give the object.
                          type: string
                        namespace:
                          description: The namespace to create it in.
                          type: string
                        labels:
                          description: Labels to put on it.
                          type: object
                          additionalProperties:
                            type: string
                        annotations:
                          description: Annotations to put on it.
                          type: object
                          additionalProperties:
                            type: string
                        finalizers:
                          description: Finalizers to put on it.
                          type: array
                          items:
                            type: string
                    spec:
                      description: An apps/v1 DeploymentSpec. It is checked when the Deployment is made.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                vkOptionsTemplateRef:
                  description: The VkOptionsTemplate with the agent's defaults.
                  type: object
                  properties:
                    apiVersion:
                      description: The object's group and version.
                      type: string
                    kind:
                      description: The object's kind.
                      type: string
                    namespace:
                      description: The object's namespace.
                      type: string
                    name:
                      description: The object's name.
                      type: string
                    uid:
                      description: The object's UID.
                      type: string
                    resourceVersion:
                      description: The version of the object that is meant.
                      type: string
                    fieldPath:
                      description: The part of the object that is meant.
                      type: string
            status:
              description: What the controller has done so far.
              type: object
              properties:
                conditions:
                  description: The state of the agent and of the Node.
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                    properties:
                      type:
                        description: "The part described: the agent's Deployment, or the Node."
                        type: string
                        enum:
                          - VirtualKubelet
                          - Node
                      status:
                        description: The stage of its life that the part is in.
                        type: string
                        enum:
                          - None
                          - Creating
                          - Running
                          - Draining
                          - Deleting
                        default: None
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
                capacity:
                  description: The Node's capacity, where its ResourceSlice leaves it less than it asks for.
                  type: object
                  additionalProperties:
                    anyOf:
                      - type: integer
                      - type: string
                    x-kubernetes-int-or-string: true
                    pattern: ^[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?$
