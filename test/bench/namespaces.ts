import { readdirSync, readFileSync } from "node:fs";
import { parse } from "yaml";
import { configMaps, pods } from "../../src/kube/resources.ts";
import { Agent, consumer, eventuallySucceeds, isReady, provider, shippedRole } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { declareVirtualNode, providerId } from "../support/virtual-node.ts";
import { openWatches } from "../support/watches.ts";
import type { Figure } from "./figures.ts";
import { forEach, heartbeats } from "./load.ts";
import { connections, peakMiB, residentMiB } from "./usage.ts";

const [few, many] = [10, 500];
const names = Array.from({ length: many }, (_, index) => `team-${index}`);
const rbac = "rbac.authorization.k8s.io";
const role = { ...shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), kind: "ClusterRole" };

const everyFeature = [
  "--remote-real-storage-class-name=fast",
  "--remote-real-ingress-class-name=edge",
  "--remote-real-load-balancer-class-name=edge",
  "--local-podcidr=192.0.2.0/24",
];

/** Liqo's kind, which is not among our manifests. */
const ipCrd = {
  apiVersion: "apiextensions.k8s.io/v1",
  kind: "CustomResourceDefinition",
  metadata: { name: "ips.ipam.liqo.io" },
  spec: {
    group: "ipam.liqo.io",
    scope: "Namespaced",
    names: { kind: "IP", plural: "ips" },
    versions: [{ name: "v1alpha1", served: true, storage: true, schema: { openAPIV3Schema: { type: "object" } } }],
  },
};

/** Only a policy that selects namespaces by label makes the agent watch those. */
const policy = {
  apiVersion: "networking.k8s.io/v1",
  kind: "NetworkPolicy",
  metadata: { name: "teams" },
  spec: { podSelector: {}, ingress: [{ from: [{ namespaceSelector: { matchLabels: { team: "a" } } }] }] },
};

/** A kind that is not served costs no watch, so all must be. */
async function installCrds() {
  const folder = new URL("../../manifests/crds/", import.meta.url);
  const crds = readdirSync(folder).map((file) => parse(readFileSync(new URL(file, folder), "utf8")));
  for (const cluster of [consumer, provider]) {
    await forEach([...crds, ipCrd], (crd) => cluster.apply(crd));
    for (const { spec } of [...crds, ipCrd]) await eventuallySucceeds(() => cluster.list(spec.names.plural));
  }
}

async function createNamespaces(agent: Agent) {
  await provider.apply(role);
  await forEach(names, async (name) => {
    for (const cluster of [consumer, provider])
      await cluster.create({ apiVersion: "v1", kind: "Namespace", metadata: { name } });
    await provider.in(name).create({
      apiVersion: `${rbac}/v1`,
      kind: "RoleBinding",
      metadata: { name: "agent" },
      roleRef: { apiGroup: rbac, kind: role.kind, name: role.metadata.name },
      subjects: [{ apiGroup: rbac, kind: "User", name: agent.user }],
    });
  });
}

function map(agent: Agent, count: number) {
  const currentMapping = Object.fromEntries(
    names.slice(0, count).map((name) => [name, { remoteNamespace: name, phase: "Accepted" }]),
  );
  const patch = [{ op: "replace", path: "/status", value: { currentMapping } }];
  return agent.home.patch("namespacemaps", `${providerId}/status`, patch, "json");
}

async function withWideRights(agent: Agent, flags: string[]): Promise<Figure[]> {
  const rules = [{ apiGroups: ["*"], resources: ["*"], verbs: ["get", "list", "watch"] }];
  await agent.identities.provider.grant({ ...role, metadata: { name: "reader" }, rules });
  await consumer.in(names[0]).create(policy);
  await map(agent, few);
  await agent.start({ flags });
  // Each namespace gets one copy, that of its root CA.
  const copies = await observe(provider, configMaps, "offloading.liqo.io/origin");
  const figures: Figure[] = [];
  for (const count of [few, many]) {
    await map(agent, count);
    await copies.count(count);
    await heartbeats(consumer, agent.nodeName, 1);
    const watches = await Promise.all([consumer, provider].map((cluster) => openWatches(cluster, agent.user)));
    figures.push({
      name: `cluster-wide read rights, ${count} namespaces: open watches`,
      value: watches.flat().length,
      unit: "",
      atMost: 30,
    });
  }
  copies.stop();
  await agent.stop();
  await provider.delete("clusterrolebindings", `${agent.nodeName}-reader`);
  return figures;
}

async function withNarrowRights(agent: Agent, flags: string[]): Promise<Figure[]> {
  await agent.start({ flags });
  const pid = agent.process.pid!;
  let mostConnections = 0;
  const sampling = setInterval(() => (mostConnections = Math.max(mostConnections, connections(pid))), 500);
  const watch = await observe(consumer, pods);
  await forEach(names, (name) => consumer.in(name).create(agent.pod("app", { spec: { nodeName: agent.nodeName } })));
  await watch.count(many, isReady);
  await heartbeats(consumer, agent.nodeName, 2);
  clearInterval(sampling);
  const watches = await openWatches(provider, agent.user);
  if (watches.some(({ objectRef }) => !objectRef.namespace)) throw new Error("the agent still has cluster-wide rights");
  const figures = [
    { name: "rights in twin namespaces, a pod each: provider's watches", value: watches.length, unit: "" },
    { name: "  connections, peak", value: mostConnections, unit: "", atMost: 100 },
    { name: "  resident memory, settled", value: residentMiB(pid), unit: "MiB", atMost: 200 },
    { name: "  resident memory, peak", value: peakMiB(pid), unit: "MiB", atMost: 200 },
  ];
  await agent.stop();
  return figures;
}

export async function measure(): Promise<Figure[]> {
  const agent = new Agent({ direct: false, start: false });
  await Promise.all([agent.setUp(), installCrds()]);
  const resourceQuota = { hard: { cpu: 1000, memory: "4Ti", pods: 2 * many } };
  const flags = [...(await declareVirtualNode(agent, { resourceQuota })), ...everyFeature];
  await createNamespaces(agent);
  return [...(await withWideRights(agent, flags)), ...(await withNarrowRights(agent, flags))];
}
