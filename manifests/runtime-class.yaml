# A pod with `runtimeClassName: liqo` is sent to a virtual node. The API server adds the selector and the
# toleration itself, so this needs no webhook.
apiVersion: node.k8s.io/v1
kind: RuntimeClass
metadata:
  name: liqo
handler: liqo
scheduling:
  nodeSelector:
    liqo.io/type: virtual-node
  tolerations:
    - key: virtual-node.liqo.io/not-allowed
      operator: Exists
      effect: NoExecute
