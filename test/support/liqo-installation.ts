import { readFileSync, symlinkSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Bed } from "../bed/bed.ts";
import { Agent } from "./agent.ts";
import type { Cluster } from "./cluster.ts";
import { installCrds } from "./controller.ts";
import { eventually, eventuallySucceeds, Hopeless } from "./eventually.ts";
import { liqoArguments } from "./liqo-arguments.ts";
import { liqoConsumerRole, liqoProviderRole } from "./liqo-roles.ts";
import { aKubeconfigSecret, providerId, setMapping } from "./virtual-node.ts";

const apiVersion = "offloading.liqo.io/v1beta1";
/** Liqo passes these only where addresses are kept back, and on EKS. */
const unusual = ["--disable-ip-reflection", "--certificate-type=aws"];

/** What Liqo's control plane prepares for its virtual kubelet. It uses the default ports, so it needs a private bed. */
export class LiqoInstallation {
  readonly agent: Agent;
  readonly #consumer: Cluster;
  readonly #executable: string;

  constructor(clusters: { consumer: Cluster; provider: Cluster }) {
    this.agent = new Agent({ clusters, direct: false, start: false });
    this.#consumer = clusters.consumer;
    this.#executable = clusters.consumer.bed.path("virtual-kubelet");
  }

  async setUp() {
    const { agent } = this;
    const { home, twin, nodeName, identities } = agent;
    await Promise.all([agent.setUp(), installCrds(this.#consumer)]);
    await this.#consumer.delete("clusterrolebindings", `${nodeName}-twinlet-agent`);
    await identities.consumer.grant(liqoConsumerRole);
    await identities.provider.grant(liqoProviderRole, twin.namespace);
    symlinkSync(fileURLToPath(new URL("../../dist/twinlet.js", import.meta.url)), this.#executable);

    const labels = { "liqo.io/remote-cluster-id": providerId };
    await home.create(aKubeconfigSecret("provider", readFileSync(agent.kubeconfigs.provider, "utf8")));
    const spec = {
      clusterID: providerId,
      kubeconfigSecretRef: { name: "provider" },
      resourceQuota: { hard: { cpu: 2, memory: "4Gi", pods: 20 } },
      storageClasses: [{ storageClassName: "standard", default: true }],
    };
    await home.create({ apiVersion, kind: "VirtualNode", metadata: { name: nodeName }, spec });
    await home.create({ apiVersion, kind: "NamespaceMap", metadata: { name: providerId, labels }, spec: {} });
    await setMapping(agent, 0, "Accepted");
    await declarePeer(this.#consumer, providerId);
  }

  /** Liqo v1.2.0 passes no flags for the provider's ranges. It grants the right to read them instead. */
  async publishRanges(from: string, to: string) {
    const [group, version, plural, kind] = ["networking.liqo.io", "v1beta1", "configurations", "Configuration"];
    const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
    const versions = [{ name: version, served: true, storage: true, schema }];
    await this.#consumer.apply({
      apiVersion: "apiextensions.k8s.io/v1",
      kind: "CustomResourceDefinition",
      metadata: { name: `${plural}.${group}` },
      spec: { group, scope: "Namespaced", names: { plural, kind }, versions },
    });
    const rules = [{ apiGroups: [group], resources: [plural], verbs: ["get", "list", "watch"] }];
    await this.agent.identities.consumer.grant({ ...liqoConsumerRole, metadata: { name: "liqo-ranges" }, rules });
    const metadata = { name: providerId, labels: { "liqo.io/remote-cluster-id": providerId } };
    const [spec, status] = [from, to].map((range) => ({ remote: { cidr: { pod: [range] } } }));
    await eventuallySucceeds(() =>
      this.agent.home.apply({ apiVersion: `${group}/${version}`, kind, metadata, spec, status }),
    );
  }

  /** Starts the agent as Liqo's Deployment does. Later flags override earlier ones. */
  async start({ extraArgs = [] as string[], rangeFlags = true } = {}) {
    const { bed } = this.#consumer;
    const { nodeName, home, kubeconfigs, process: running } = this.agent;
    const tenantNamespace = home.namespace!;
    const args = liqoArguments({ nodeName, nodeIp: bed.hostAddress, tenantNamespace })
      .filter((argument) => !unusual.includes(argument))
      .filter((argument) => rangeFlags || !/^--remote-\w+-cidr/.test(argument))
      .map((argument) => argument.replace("=10.0.0.0/16", "=203.0.0.0/16"));
    const env = {
      POD_IP: bed.hostAddress,
      POD_NAME: `vk-${nodeName}`,
      POD_NAMESPACE: tenantNamespace,
      VIRTUALNODE_NAME: nodeName,
      // In place of the pod's service account.
      KUBECONFIG: kubeconfigs.consumer,
    };
    const underLiqoName = { inside: ([node, , ...rest]) => bed.inside([node, this.#executable, ...rest]) };
    const from = running.lines.length;
    running.spawn(underLiqoName as unknown as Bed, [...args, ...extraArgs], env);
    await eventually(() => {
      if (!running.isRunning) throw new Hopeless(`the agent exited:\n${this.agent.output}`);
      return running.lines.slice(from).some((line) => line.includes("the node is Ready"));
    });
  }
}

/** A ForeignCluster whose network and API server are both in reach. */
export async function declarePeer(cluster: Cluster, clusterID: string) {
  const metadata = { name: clusterID, labels: { "liqo.io/remote-cluster-id": clusterID } };
  await cluster.create({ apiVersion: "core.liqo.io/v1beta1", kind: "ForeignCluster", metadata, spec: { clusterID } });
  await reportPeer(cluster, clusterID);
}

export function reportPeer(cluster: Cluster, clusterID: string, { network = "Established", api = "Established" } = {}) {
  const on = { enabled: true };
  const networking = { ...on, conditions: [{ type: "NetworkConnectionStatus", status: network }] };
  const status = {
    observedGeneration: 1,
    modules: { networking, authentication: on, offloading: on },
    conditions: [{ type: "APIServerStatus", status: api }],
  };
  return cluster.patch("foreignclusters", `${clusterID}/status`, { status });
}
