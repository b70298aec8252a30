import { readFileSync } from "node:fs";
import { parse } from "yaml";
import type { Agent } from "./agent.ts";
import { consumer } from "./beds.ts";
import { Cluster } from "./cluster.ts";
import { eventuallySucceeds } from "./eventually.ts";

export const providerId = "farm";
const apiVersion = "offloading.liqo.io/v1beta1";
const installed = new Map<unknown, Promise<unknown>>();

export async function installCrds(cluster = consumer) {
  for (const plural of ["virtualnodes", "namespacemaps"]) {
    const file = new URL(`../../manifests/crds/offloading.liqo.io_${plural}.yaml`, import.meta.url);
    await cluster.apply(parse(readFileSync(file, "utf8")));
    await eventuallySucceeds(() => cluster.list(plural));
  }
}

export function aKubeconfigSecret(name: string, kubeconfig: string) {
  return { apiVersion: "v1", kind: "Secret", metadata: { name }, data: { kubeconfig: btoa(kubeconfig) } };
}

/** Sets the phase of one of the agent's pairs of namespaces in its NamespaceMap. */
export function setMapping(agent: Agent, index: number, phase: string) {
  const { home, twin } = agent.namespaces[index];
  const currentMapping = { [home.namespace!]: { remoteNamespace: twin.namespace, phase } };
  return agent.home.patch("namespacemaps", `${providerId}/status`, { status: { currentMapping } });
}

/**
 * Makes a VirtualNode, the Secret "provider" and a NamespaceMap that accepts the first pair of namespaces, all in the
 * agent's first home namespace. For an agent with `{ direct: false, start: false }`. Returns the flags to start it with.
 */
export async function declareVirtualNode(agent: Agent, spec = {}) {
  const { bed } = agent.home;
  if (!installed.has(bed)) installed.set(bed, installCrds(new Cluster(bed, "consumer")));
  await installed.get(bed);
  await agent.home.create(aKubeconfigSecret("provider", readFileSync(agent.kubeconfigs.provider, "utf8")));
  await agent.home.create({
    apiVersion,
    kind: "VirtualNode",
    metadata: { name: agent.nodeName },
    spec: {
      clusterID: providerId,
      kubeconfigSecretRef: { name: "provider" },
      resourceQuota: { hard: { cpu: 2, memory: "4Gi", pods: 20 } },
      ...spec,
    },
  });
  const labels = { "liqo.io/remote-cluster-id": providerId };
  await agent.home.create({ apiVersion, kind: "NamespaceMap", metadata: { name: providerId, labels }, spec: {} });
  await setMapping(agent, 0, "Accepted");
  return [`--tenant-namespace=${agent.home.namespace}`];
}
