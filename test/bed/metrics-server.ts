import type { Bed } from "./bed.ts";
import { flags } from "./commands.ts";
import type { ClusterName } from "./layout.ts";
import { freePort } from "./ports.ts";
import { BedError } from "./report.ts";

const service = { namespace: "kube-system", name: "metrics-server" };
const api = { group: "metrics.k8s.io", version: "v1beta1" };

/** A process beside the API server, which finds it through a Service whose one endpoint is the bed's own address. */
export async function startMetricsServer(bed: Bed, cluster: ClusterName): Promise<void> {
  const port = await freePort();
  const kubeconfig = bed.kubeconfig(cluster, "inside");
  const settings = flags({
    kubeconfig,
    "authentication-kubeconfig": kubeconfig,
    "authorization-kubeconfig": kubeconfig,
    "secure-port": port,
    "tls-cert-file": bed.path(cluster, "server.crt"),
    "tls-private-key-file": bed.path(cluster, "server.key"),
    "kubelet-use-node-status-port": true,
    "kubelet-preferred-address-types": "InternalIP",
    // An agent in the Direct way signs its own certificate.
    "kubelet-insecure-tls": true,
    // The shortest that it accepts, and the longest time-out that goes with it.
    "metric-resolution": "10s",
    "kubelet-request-timeout": "9s",
  });
  bed.processes.launch(`${cluster}-metrics`, bed.inside([bed.binary("metrics-server"), ...settings]));

  const server = bed.api(cluster);
  const create = async (path: string, object: object): Promise<void> => {
    const { status, body } = await server.request("POST", path, object);
    if (status !== 201) throw new BedError(`cannot register the ${cluster}'s metrics API: ${JSON.stringify(body)}`);
  };
  await create(`/api/v1/namespaces/${service.namespace}/services`, {
    metadata: service,
    spec: { ports: [{ name: "https", port: 443 }] },
  });
  await create(`/apis/discovery.k8s.io/v1/namespaces/${service.namespace}/endpointslices`, {
    metadata: { ...service, labels: { "kubernetes.io/service-name": service.name } },
    addressType: "IPv4",
    endpoints: [{ addresses: [bed.hostAddress], conditions: { ready: true } }],
    ports: [{ name: "https", port }],
  });
  // The oldest API server looks for it here instead.
  if (bed.isOldest(cluster)) {
    const subsets = [{ addresses: [{ ip: bed.hostAddress }], ports: [{ name: "https", port }] }];
    await create(`/api/v1/namespaces/${service.namespace}/endpoints`, { metadata: service, subsets });
  }
  await create("/apis/apiregistration.k8s.io/v1/apiservices", {
    metadata: { name: `${api.version}.${api.group}` },
    spec: { ...api, service, insecureSkipTLSVerify: true, groupPriorityMinimum: 100, versionPriority: 100 },
  });
  await bed.waitFor(`the ${cluster}'s metrics API`, () => server.tryGet(`/apis/${api.group}/${api.version}/nodes`));
}
