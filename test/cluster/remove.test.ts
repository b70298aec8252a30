import { describe, expect, test } from "vitest";
import {
  aPod,
  consumer,
  containerTest,
  eventually,
  freePort,
  startAgent,
  twinlet,
  type Agent,
  type Cluster,
} from "../support/index.ts";
import { playPod, unplacedTwins } from "../support/stage.ts";
import { aClaim, anEphemeralVolume, bindClaim, claimNames, startBeside, useStorage } from "../support/storage.ts";
import { TwinletProcess } from "../support/twinlet.ts";
import { declareVirtualNode, setMapping } from "../support/virtual-node.ts";

const remove = (agent: Agent, ...flags: string[]) =>
  twinlet(["remove", agent.nodeName, "--home-kubeconfig", consumer.kubeconfig, ...flags]);
const aConfigMap = (name: string) => ({ apiVersion: "v1", kind: "ConfigMap", metadata: { name } });

async function contentsOf(namespace: Cluster) {
  const names = async (plural: string) =>
    (await namespace.list(plural)).map(({ metadata }) => `${plural}/${metadata.name}`);
  const all = await Promise.all(["pods", "configmaps", "secrets", "services"].map(names));
  return all.flat().filter((name) => name !== "configmaps/kube-root-ca.crt");
}

/** One of each thing that the agent makes, beside two that are someone else's. */
async function furnish(agent: Agent) {
  await agent.twin.create(aConfigMap("theirs"));
  await agent.twin.create(aPod("theirs", { spec: { nodeSelector: { nowhere: "true" } } }));
  await agent.home.create(aConfigMap("settings"));
  await agent.home.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "key" } });
  await agent.home.create({
    apiVersion: "v1",
    kind: "Service",
    metadata: { name: "web" },
    spec: { clusterIP: "None" },
  });
  await agent.runPod("web", { labels: { app: "web" }, container: { envFrom: [{ secretRef: { name: "key" } }] } });
  await agent.twin.waitFor("configmaps", "settings");
  await agent.twin.waitFor("services", "web");
}

async function expectGoneAtHome(agent: Agent, tenantNamespace = "default") {
  expect(await agent.node()).toBeUndefined();
  for (const namespace of ["kube-node-lease", tenantNamespace])
    expect(await consumer.in(namespace).get("leases", agent.nodeName)).toBeUndefined();
  expect(await agent.home.list("pods")).toEqual([]);
}

async function expectCleanExit(process: TwinletProcess) {
  await eventually(() => !process.isRunning);
  expect(await process.end("SIGKILL")).toBe(0);
}

describe.concurrent("twinlet remove", () => {
  containerTest.for([
    { way: "Direct", agentIs: "running" },
    { way: "Direct", agentIs: "stopped" },
    { way: "VirtualNode", agentIs: "running" },
    { way: "VirtualNode", agentIs: "stopped" },
  ])("leaves only what is not ours: $way, agent $agentIs", async ({ way, agentIs }, context) => {
    const direct = way === "Direct";
    const agent = await startAgent(context, { direct, start: false });
    await agent.start({ flags: direct ? [] : await declareVirtualNode(agent) });
    await furnish(agent);
    if (agentIs === "stopped") {
      await agent.stop();
      if (!direct) await agent.home.delete("virtualnodes", agent.nodeName);
    }

    expect(await remove(agent)).toMatchObject({ code: 0, stderr: "" });
    await expectCleanExit(agent.process);
    await expectGoneAtHome(agent, direct ? "default" : agent.home.namespace);
    expect(await contentsOf(agent.twin)).toEqual(["pods/theirs", "configmaps/theirs"]);
    expect(await contentsOf(agent.home)).toEqual(
      expect.arrayContaining(["configmaps/settings", "secrets/key", "services/web"]),
    );
    expect(await remove(agent)).toMatchObject({ code: 2, stderr: expect.stringContaining("there is no node") });
  });

  containerTest("respects a disruption budget unless forced", async (context) => {
    const agent = await startAgent(context);
    await furnish(agent);
    const spec = { minAvailable: 1, selector: { matchLabels: { app: "web" } } };
    await agent.home.create({ apiVersion: "policy/v1", kind: "PodDisruptionBudget", metadata: { name: "web" }, spec });
    await agent.home.waitFor("poddisruptionbudgets", "web", ({ status }) => status.currentHealthy === 1);

    expect(await remove(agent, "--timeout=1s")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("a disruption budget protects pod"),
    });
    expect((await agent.twin.get("pods", "web")).metadata.deletionTimestamp).toBeUndefined();
    expect(agent.process.isRunning).toBe(true);

    expect(await remove(agent, "--force")).toMatchObject({ code: 0, stderr: "" });
    await expectGoneAtHome(agent);
    await eventually(async () => expect(await contentsOf(agent.twin)).toEqual(["pods/theirs", "configmaps/theirs"]));
  });

  test("touches nothing while the provider is gone, unless forced", async (context) => {
    const agent = await startAgent(context, { cuttable: true });
    await agent.home.create(agent.pod("web"));
    await agent.twin.waitFor("pods", "web");
    agent.links!.provider.cut();
    expect(await remove(agent)).toMatchObject({ code: 2, stderr: expect.stringContaining("--force") });
    expect((await agent.node()).spec.unschedulable).toBeUndefined();

    expect(await remove(agent, "--force")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("Leaving what is on the provider"),
    });
    await expectCleanExit(agent.process);
    await expectGoneAtHome(agent);
  });

  test("touches nothing when it is given another cluster's kubeconfig, unless forced", async (context) => {
    const agent = await startAgent(context, { flags: unplacedTwins });
    await playPod(agent, "web");
    await agent.stop();
    const wrong = `--foreign-kubeconfig=${consumer.kubeconfig}`;
    expect(await remove(agent, wrong)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("belongs to another provider"),
    });
    expect((await agent.node()).spec.unschedulable).toBeUndefined();
    expect(await remove(agent, wrong, "--force")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("twins may still run"),
    });
  });

  test("clears a namespace that is no longer mapped, and stops a standby too", async (context) => {
    const agent = await startAgent(context, { direct: false, start: false, namespaces: 2 });
    const flags = await declareVirtualNode(agent);
    await setMapping(agent, 1, "Accepted");
    await agent.start({ flags });
    const former = agent.namespaces[1];
    await former.home.create(aConfigMap("settings"));
    await former.twin.waitFor("configmaps", "settings");
    await agent.stop();
    await setMapping(agent, 1, "Terminating");
    await agent.start({ flags });

    const standby = new TwinletProcess();
    context.onTestFinished(() => void standby.end("SIGKILL"));
    const args = ["agent", "--home-kubeconfig", agent.kubeconfigs.consumer, "--nodename", agent.nodeName, ...flags];
    standby.spawn(consumer.bed, [...args, `--listen-port=${await freePort()}`], { POD_NAME: "standby" });
    await eventually(() => expect(standby.lines.join()).toContain("standing by"));

    expect(await remove(agent)).toMatchObject({ code: 0, stderr: "" });
    await Promise.all([agent.process, standby].map(expectCleanExit));
    await expectGoneAtHome(agent, agent.home.namespace);
    expect(await contentsOf(former.twin)).toEqual([]);
  });
});

describe.concurrent("twinlet remove, with volumes", () => {
  const storage = useStorage();

  async function withClaims(context, options = {}) {
    const agent = await startAgent(context, { flags: [...storage.flags(), ...unplacedTwins], ...options });
    const live = await bindClaim(agent, "live", storage.home.immediate);
    const retained = await bindClaim(agent, "retained", storage.home.retained);
    await agent.home.delete("persistentvolumeclaims", "retained");
    await consumer.waitFor("persistentvolumes", retained.volume, ({ status }) => status.phase === "Released");
    return { agent, live };
  }

  test("keeps the claims that exist or are retained, says so, and leaves no ephemeral one", async (context) => {
    const { agent, live } = await withClaims(context);
    await agent.home.create(agent.pod("job", { spec: { volumes: [anEphemeralVolume(storage.home.immediate)] } }));
    await agent.twin.waitFor("pods", "job");
    await agent.stop();

    const { code, stdout } = await remove(agent);
    expect(code).toBe(0);
    expect(stdout.match(/^Kept .*/gm)?.toSorted()).toEqual(
      ["live", "retained"].map(
        (name) => `Kept the provider's volume claim ${agent.twin.namespace}/${name} and its data`,
      ),
    );
    expect(await claimNames(agent.twin)).toEqual(["live", "retained"]);
    const { metadata } = await consumer.get("persistentvolumes", live.volume);
    expect(metadata.finalizers).toEqual(["kubernetes.io/pv-protection"]);
  });

  test("with --delete-data, deletes them, but not those of a sibling, another team or a stranger", async (context) => {
    const { agent } = await withClaims(context);
    await agent.twin.create(aClaim("theirs", storage.provider.immediate));
    const id = (await agent.node()).metadata.labels["liqo.io/remote-cluster-id"];
    const team = await startAgent(context, { flags: storage.flags(id) });
    await bindClaim(team, "live", storage.home.immediate);
    const sibling = await startBeside(context, agent, storage.flags(id), agent.twin);

    expect(await remove(sibling, "--delete-data")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(`${agent.twin.namespace}/live, which node ${agent.nodeName} serves`),
    });
    expect(await claimNames(agent.twin)).toEqual(["live", "retained", "theirs"]);

    expect(await remove(agent, "--delete-data")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(`Deleted the provider's volume claim ${agent.twin.namespace}/retained`),
    });
    expect(await claimNames(agent.twin)).toEqual(["theirs"]);
    expect(await claimNames(team.twin)).toEqual(["live"]);
  });

  test("names the claims that stay on a provider which cannot be reached", async (context) => {
    const { agent } = await withClaims(context, { cuttable: true });
    agent.links!.provider.cut();
    expect(await remove(agent, "--force", "--delete-data")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(`Kept the provider's volume claim ${agent.twin.namespace}/live`),
    });
    expect(await claimNames(agent.twin)).toEqual(["live", "retained"]);
  });
});
