import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parse } from "yaml";
import type { Bed } from "../bed/bed.ts";
import { flags } from "../bed/commands.ts";
import { BedError } from "../bed/report.ts";
import { Cluster } from "../support/cluster.ts";
import { eventuallySucceeds } from "../support/eventually.ts";
import { Identity, shippedRole } from "../support/identity.ts";
import { isReady } from "../support/pods.ts";
import { runLogged } from "./logged.ts";

const name = "virtual";
const apiVersion = "offloading.liqo.io/v1beta1";
/** The suite puts this label on every namespace that it makes. */
const suiteLabel = "e2e-framework";
const sharedNamespace = "lent";
const providerRole = shippedRole("agent-provider.yaml", "Role", "twinlet-agent");

/** Returns once the Node is Ready. `trouble` rejects if the agent exits or namespaces can no longer be given twins. */
export async function startVirtualNode(bed: Bed, bundle: string, logs: string, { shared = false }) {
  const [consumer, provider] = [new Cluster(bed, "consumer"), new Cluster(bed, "provider")];
  const [atHome, atProvider] = [new Identity(consumer, name), new Identity(provider, name)];
  const [homeKubeconfig, providerKubeconfig] = [bed.path("agent-consumer.yaml"), bed.path("agent-provider.yaml")];
  await Promise.all([atHome.create(), atProvider.create()]);
  await atHome.grant(shippedRole("agent-consumer.yaml", "ClusterRole", "twinlet-agent"));
  await Promise.all([atHome.writeKubeconfig(homeKubeconfig), atProvider.writeKubeconfig(providerKubeconfig)]);
  const tenant = await consumer.createNamespace("twinlet");
  if (bed.apart) await atHome.grant(shippedRole("agent-gateway.yaml", "Role", "twinlet-gateway"), "twinlet");
  const { status } = await provider.get("nodes", "worker");
  if (shared) await atProvider.grant(providerRole, (await provider.createNamespace(sharedNamespace)).namespace);
  else await declare(tenant, readFileSync(providerKubeconfig, "utf8"), status);

  const settings = flags({
    nodename: name,
    "home-kubeconfig": homeKubeconfig,
    "tenant-namespace": "twinlet",
    "node-ip": bed.hostAddress,
    // The suite ignores tainted nodes.
    "node-taint": false,
    "certificate-type": "self-signed",
    ...(bed.apart && { network: "tunnel", "gateway-namespace": "twinlet" }),
    ...(shared && sharingSettings(providerKubeconfig, status)),
  });
  const log = join(logs, "agent.log");
  const exited = runLogged(bed, [process.execPath, bundle, "agent", ...settings], log).then(() => {
    throw new BedError(`the agent exited; ${log} says why`);
  });
  await Promise.race([consumer.waitFor("nodes", name, isReady), exited]);
  return { trouble: shared ? exited : Promise.race([exited, keepTwinNamespaces(tenant, provider, atProvider)]) };
}

/** With these, the agent finds the tests' namespaces by itself. */
function sharingSettings(kubeconfig: string, { allocatable }) {
  return {
    "foreign-kubeconfig": kubeconfig,
    map: `*=${sharedNamespace}`,
    "namespace-selector": suiteLabel,
    capacity: Object.entries(allocatable)
      .map((entry) => entry.join("="))
      .join(","),
  };
}

async function declare(tenant: Cluster, kubeconfig: string, { allocatable }) {
  for (const plural of ["virtualnodes", "namespacemaps"]) {
    const file = new URL(`../../manifests/crds/offloading.liqo.io_${plural}.yaml`, import.meta.url);
    await tenant.apply(parse(readFileSync(file, "utf8")));
    await eventuallySucceeds(() => tenant.list(plural));
  }
  await tenant.create({ apiVersion: "v1", kind: "Secret", metadata: { name }, stringData: { kubeconfig } });
  const spec = { clusterID: name, kubeconfigSecretRef: { name }, resourceQuota: { hard: allocatable } };
  await tenant.create({ apiVersion, kind: "VirtualNode", metadata: { name }, spec });
  const labels = { "liqo.io/remote-cluster-id": name };
  await tenant.create({ apiVersion, kind: "NamespaceMap", metadata: { name, labels }, spec: {} });
}

/** Gives each test's namespace a twin of the same name, for as long as it exists. */
async function keepTwinNamespaces(tenant: Cluster, provider: Cluster, agent: Identity): Promise<never> {
  const map = (namespace: string, entry) =>
    tenant.patch("namespacemaps", `${name}/status`, { status: { currentMapping: { [namespace]: entry } } });
  const add = async (namespace: string) => {
    await provider.createNamespace(namespace);
    await agent.grant(providerRole, namespace);
    await map(namespace, { remoteNamespace: namespace, phase: "Accepted" });
  };
  const remove = async (namespace: string) => {
    await map(namespace, null);
    await provider.delete("namespaces", namespace);
  };

  for (let mapped: string[] = []; ; await sleep(200)) {
    const found = await tenant.list("namespaces", { labelSelector: suiteLabel });
    const wanted: string[] = found.map(({ metadata }) => metadata.name);
    await Promise.all([
      ...wanted.filter((namespace) => !mapped.includes(namespace)).map(add),
      ...mapped.filter((namespace) => !wanted.includes(namespace)).map(remove),
    ]);
    mapped = wanted;
  }
}
