import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { flags } from "../bed/commands.ts";
import { installCrds } from "../support/controller.ts";
import { Agent, bed, consumer, eventuallySucceeds, provider } from "../support/index.ts";
import { liqoConsumerRole, liqoProviderRole } from "../support/liqo-roles.ts";
import { aKubeconfigSecret, providerId, setMapping } from "../support/virtual-node.ts";
import { capacity, onceReady, type Contender } from "./contenders.ts";
import { namespaceCount, peerFolder, peerPrograms } from "./pods-plan.ts";

const apiVersion = "offloading.liqo.io/v1beta1";
const labels = { "liqo.io/remote-cluster-id": providerId };

/** Liqo's agent and its ShadowPod controller. Like twinlet's, the peering has no network module to remap addresses. */
export async function peer(limits: Record<string, number> = {}): Promise<Contender> {
  const agent = new Agent({ namespaces: namespaceCount, direct: false, start: false });
  await Promise.all([agent.setUp(), installCrds(consumer), installCrds(provider), installAddressKind()]);
  await grantRights(agent);
  await declarePeering(agent);

  const { nodeName, kubeconfigs } = agent;
  const tenant = agent.home.namespace!;
  launch("controller", { KUBECONFIG: kubeconfigs.provider }, flags(limits));
  const env = {
    KUBECONFIG: kubeconfigs.consumer,
    KUBERNETES_SERVICE_PORT: "443",
    POD_IP: bed.hostAddress,
    POD_NAME: nodeName,
    POD_NAMESPACE: tenant,
    VIRTUALNODE_NAME: nodeName,
  };
  const settings = flags({
    nodename: nodeName,
    "node-ip": bed.hostAddress,
    "listen-port": agent.port,
    "tenant-namespace": tenant,
    "home-cluster-id": "home",
    "foreign-cluster-id": providerId,
    "foreign-kubeconfig-secret-name": "provider",
    "local-podcidr": "192.0.2.0/24",
    "home-api-server-host": bed.hostAddress,
    "enable-apiserver-support": true,
    "certificate-type": "self-signed",
    "node-check-network": false,
    // After the usual second, a busy provider would make the node unready.
    "node-ping-timeout": "20s",
    ...limits,
  });
  launch("agent", env, settings);
  return onceReady(agent, ["agent", "controller"]);
}

function launch(name: keyof typeof peerPrograms, env: Record<string, string>, args: string[]) {
  const variables = Object.entries(env).map(([key, value]) => `${key}=${value}`);
  bed.processes.launch(name, ["env", ...variables, resolve(peerFolder!, peerPrograms[name]), ...args]);
}

/** Its agent watches this kind in every namespace. */
async function installAddressKind() {
  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  const versions = [{ name: "v1alpha1", served: true, storage: true, schema }];
  await consumer.apply({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: "ips.ipam.liqo.io" },
    spec: { group: "ipam.liqo.io", scope: "Namespaced", names: { plural: "ips", kind: "IP" }, versions },
  });
  await eventuallySucceeds(() => consumer.request("GET", "/apis/ipam.liqo.io/v1alpha1/ips"));
}

/** On the provider both programs are one user, so that the audit log counts them together. */
async function grantRights({ identities, namespaces }: Agent) {
  await identities.consumer.grant(liqoConsumerRole);
  await Promise.all(namespaces.map(({ twin }) => identities.provider.grant(liqoProviderRole, twin.namespace)));
  const apiGroups = ["offloading.liqo.io", "", "core.liqo.io", "networking.liqo.io", "discovery.k8s.io"];
  const rules = [{ apiGroups, resources: ["shadowpods", "*"], verbs: ["list", "*"] }];
  await identities.provider.grant({ ...liqoConsumerRole, metadata: { name: "shadow-controller" }, rules });
}

async function declarePeering(agent: Agent) {
  const { home, nodeName, kubeconfigs } = agent;
  await consumer.create({
    apiVersion: "core.liqo.io/v1beta1",
    kind: "ForeignCluster",
    metadata: { name: providerId, labels },
    spec: { clusterID: providerId },
  });
  await home.create(aKubeconfigSecret("provider", readFileSync(kubeconfigs.provider, "utf8")));
  const spec = { clusterID: providerId, createNode: true, resourceQuota: { hard: capacity } };
  await home.create({ apiVersion, kind: "VirtualNode", metadata: { name: nodeName, labels }, spec });
  const replicated = { ...labels, "liqo.io/replication": "true", "liqo.io/remoteID": providerId };
  await home.create({ apiVersion, kind: "NamespaceMap", metadata: { name: providerId, labels: replicated }, spec: {} });
  for (const index of agent.namespaces.keys()) await setMapping(agent, index, "Accepted");
}
