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

/** A web server and its Service. Nothing sends it to the virtual node, so it runs on a real one. */
export function greeter(image: string): object {
  const labels = { app: "greeter" };
  const script = "echo Greetings from the consumer >/tmp/index.html; exec httpd -f -p 8080 -h /tmp";
  const container = { name: "greeter", image, imagePullPolicy: "IfNotPresent", command: ["sh", "-c", script] };
  const metadata = { name: "greeter", labels };
  const items = [
    { apiVersion: "v1", kind: "Pod", metadata, spec: { terminationGracePeriodSeconds: 1, containers: [container] } },
    {
      apiVersion: "v1",
      kind: "Service",
      metadata,
      spec: { selector: labels, ports: [{ port: 80, targetPort: 8080 }] },
    },
  ];
  return { apiVersion: "v1", kind: "List", items };
}
