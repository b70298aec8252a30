export const replicas = 3;

/** An ordinary Deployment but for the two fields that send its pods to the virtual node. */
export function deployment(nodeName: string, image: string): object {
  const labels = { app: "hello" };
  return {
    apiVersion: "apps/v1",
    kind: "Deployment",
    metadata: { name: "hello" },
    spec: {
      replicas,
      selector: { matchLabels: labels },
      template: {
        metadata: { labels },
        spec: {
          nodeSelector: { "kubernetes.io/hostname": nodeName },
          tolerations: [{ key: "virtual-node.liqo.io/not-allowed", operator: "Exists", effect: "NoExecute" }],
          terminationGracePeriodSeconds: 1,
          containers: [{ name: "hello", image, imagePullPolicy: "IfNotPresent" }],
        },
      },
    },
  };
}
