import { readFileSync } from "node:fs";
import { expect, type TestContext } from "vitest";
import { hasCommit, releaseFolder, releases } from "../bed/releases.ts";
import { containerTest, eventually, shippedRole, startAgent, type Agent, type Cluster } from "../support/index.ts";
import { applyManifests, installController } from "../support/peered-controller.ts";
import { PeeredClusters, providerId } from "../support/peered.ts";
import { productFile, withProduct } from "../support/product.ts";
import { offerStorage, realClass, UpgradeWorkload } from "../support/upgrade-workload.ts";

const providerFlags = [`--real-storage-class-name=${realClass}`, "--tenants-may=networkPolicies"];
/** The Direct agent names the provider's classes, and the peered provider offers none. */
const directFlags = [
  `--remote-real-storage-class-name=${realClass}`,
  "--remote-real-ingress-class-name=edge",
  "--remote-real-load-balancer-class-name=example.com/metal",
];

const builtInKinds = [
  ["namespaces", "nodes", "pods", "deployments", "configmaps", "secrets", "serviceaccounts"],
  ["services", "endpointslices", "ingresses", "networkpolicies", "persistentvolumeclaims", "persistentvolumes"],
  ["roles", "rolebindings", "clusterroles", "clusterrolebindings"],
].flat();

containerTest.for(releases.map((commit) => ({ commit, name: commit.slice(0, 7) })))(
  "an upgrade from release $name restarts no container and makes no object again",
  { timeout: 600_000 },
  async ({ commit }, context) => {
    if (!hasCommit(commit)) {
      const problem = `this clone lacks commit ${commit}: fetch the whole history, as \`git fetch --unshallow\` does`;
      if (process.env.CI === "true") throw new Error(problem);
      console.warn(`The upgrade test is skipped, because ${problem}`);
      context.skip(problem);
    }
    const { peered, direct, workloads } = await withProduct(releaseFolder(commit), () => runRelease(context));
    const clusters = [peered.consumer, peered.provider];
    const [uids, containers] = [await uidsIn(clusters), await containersIn(clusters)];

    await Promise.all([upgradePeering(peered), upgradeDirect(direct)]);

    // Once an edit of every object has arrived, today's code has done all that it would do to them.
    await Promise.all([...workloads.map((workload) => workload.edit()), peered.offload("later")]);
    expect(await containersIn(clusters)).toMatchObject(containers);
    expect(await uidsIn(clusters)).toMatchObject(uids);
    await Promise.all(workloads.map((workload) => workload.delete()));
  },
);

/** A peering and a Direct agent on one private bed, each with a workload. */
async function runRelease(context: TestContext) {
  const peered = new PeeredClusters({ bed: { shape: "real" }, provider: { flags: providerFlags } });
  context.onTestFinished(() => peered.dispose());
  context.onTestFailed(() => peered.printLogs());
  await peered.setUp();
  await Promise.all([offerStorage(peered.provider, 2), applyManifests(peered.consumer, "storage-class.yaml")]);
  const [direct] = await Promise.all([startAgent(context, { clusters: peered, flags: directFlags }), peered.peer()]);
  const workloads = [
    new UpgradeWorkload(direct, direct.nodeName),
    new UpgradeWorkload(await peered.offload("shop"), providerId),
  ];
  await Promise.all(workloads.map((workload) => workload.create()));
  for (const process of [direct.process, ...peered.agents.running(providerId)]) expectProduct(process);
  return { peered, direct, workloads };
}

/** The new image has the consumer's controller replace its agent, as after `helm upgrade`. */
async function upgradePeering(peered: PeeredClusters) {
  const flags = { provider: providerFlags, consumer: ["--agent-image=twinlet:today"] };
  for (const side of ["provider", "consumer"] as const) {
    await installController(peered[side], peered.ids[side], {});
    await peered.controllers[side].restart(flags[side]);
    expectProduct(peered.controllers[side].process);
  }
  await eventually(() => {
    const agents = peered.agents.running(providerId);
    expect(agents).toHaveLength(1);
    expectProduct(agents[0]);
  });
}

async function upgradeDirect(agent: Agent) {
  await agent.identities.consumer.grant(shippedRole("agent-consumer.yaml", "ClusterRole", "twinlet-agent"));
  const providerRole = shippedRole("agent-provider.yaml", "Role", "twinlet-agent");
  await agent.identities.provider.grant(providerRole, agent.twin.namespace);
  await agent.restart();
  expectProduct(agent.process);
}

function expectProduct({ pid }: { pid?: number }) {
  expect(readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0")).toContain(productFile("dist/twinlet.js"));
}

/** Of the built-in kinds above and of every custom kind, in all namespaces. */
function uidsIn(clusters: Cluster[]) {
  const kindsOf = async (cluster: Cluster) => [
    ...builtInKinds,
    ...(await cluster.list("customresourcedefinitions")).map(({ spec }) => spec.names.plural),
  ];
  return collect(clusters, kindsOf, ({ metadata }) => (metadata.deletionTimestamp ? "being deleted" : metadata.uid));
}

function containersIn(clusters: Cluster[]) {
  const viewOf = ({ status }) =>
    status.containerStatuses.map(({ containerID, restartCount, state }) => ({ containerID, restartCount, state }));
  return collect(clusters, async () => ["pods"], viewOf);
}

/** Leaves out the managed agent's own pod, which an upgrade must replace. */
async function collect(clusters: Cluster[], kindsOf: (cluster: Cluster) => Promise<string[]>, viewOf) {
  const views = {};
  for (const cluster of clusters) {
    for (const plural of await kindsOf(cluster)) {
      for (const object of await cluster.list(plural)) {
        const { namespace = "", name } = object.metadata;
        if (plural === "pods" && name.startsWith("vk-")) continue;
        views[[cluster.name, plural, namespace, name].join("/")] = viewOf(object);
      }
    }
  }
  return views;
}
