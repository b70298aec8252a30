import { readFileSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { doctor } from "../support/doctor.ts";
import {
  type Agent,
  bed,
  consumer,
  eventually,
  eventuallyFinds,
  freePort,
  Link,
  provider,
  shippedRole,
  startAgent,
  twinlet,
} from "../support/index.ts";
import { startPluginAgent } from "../support/plugin.ts";
import { RawPlugin } from "../support/raw-plugin.ts";
import { offload, unscheduled, waitForEvent } from "../support/reflected.ts";
import { TwinletProcess } from "../support/twinlet.ts";

/** A kubeconfig for a second provider that has the same twin namespace. The consumer's own cluster plays it. */
async function otherProvider(agent: Agent, context) {
  const other = await consumer.createNamespace(agent.twin.namespace);
  context.onTestFinished(() => consumer.deleteNamespace(other.namespace!));
  await agent.identities.consumer.grant(shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), other.namespace);
  return { other, kubeconfig: agent.kubeconfigs.consumer };
}

/** Runs an agent of the same node name, which must exit by itself. */
async function secondAgent(agent: Agent, flags: string[]) {
  return twinlet(await argumentsOf(agent, flags));
}

async function argumentsOf(agent: Agent, flags: string[], twinNamespace = agent.twin.namespace) {
  return [
    "agent",
    `--nodename=${agent.nodeName}`,
    `--home-kubeconfig=${agent.kubeconfigs.consumer}`,
    `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
    `--map=${agent.home.namespace}=${twinNamespace}`,
    `--listen-port=${await freePort()}`,
    ...flags,
  ];
}

function editCluster(file: string, edit: (cluster) => void) {
  const config = parse(readFileSync(file, "utf8"));
  edit(config.clusters[0].cluster);
  writeFileSync(file, stringify(config));
}

describe.concurrent("a Node", () => {
  test("is refused to another provider, also after its deletion, until it is moved on purpose", async (context) => {
    const agent = await startAgent(context, { flags: [unscheduled] });
    const { other, kubeconfig } = await otherProvider(agent, context);
    const wrong = [`--foreign-kubeconfig=${kubeconfig}`];
    await offload(agent, "db-0");
    await consumer.in("default").waitFor("leases", `${agent.nodeName}.node-backup`);
    await agent.stop();

    const refusal = { code: 2, stderr: expect.stringContaining("belongs to another provider") };
    const { code, stderr } = await secondAgent(agent, wrong);
    expect({ code, stderr }).toEqual(refusal);
    expect((await doctor(agent, wrong)).failed).toEqual(["the node's provider"]);
    await consumer.delete("nodes", agent.nodeName);
    expect(await secondAgent(agent, wrong)).toMatchObject(refusal);
    expect(await other.list("pods")).toEqual([]);

    await agent.start();
    await agent.stop();
    await consumer.kubectl(/"kubectl (annotate [^"]+)"/.exec(stderr)![1].split(" "));
    await agent.start({ flags: [unscheduled, ...wrong] });
    await agent.home.create(agent.pod("moved"));
    await other.waitFor("pods", "moved");
  });

  test("keeps its provider when the kubeconfig changes to another under a running agent", async (context) => {
    const agent = await startAgent(context, { flags: [unscheduled] });
    const { other, kubeconfig } = await otherProvider(agent, context);
    // A running agent stays on the context that it started with, so the new one must have that name.
    writeFileSync(agent.kubeconfigs.provider, readFileSync(kubeconfig, "utf8").replace(/: consumer$/gm, ": provider"));
    const event = await waitForEvent(consumer.in("default"), agent.nodeName, "OtherProvider");
    expect(event.message).toContain("belongs to another provider");
    await offload(agent, "stays");
    expect(await other.list("pods")).toEqual([]);
  });

  test("follows its own provider to a new address, CA bundle and credential", async (context) => {
    const agent = await startAgent(context, { flags: [unscheduled] });
    const link = await Link.to(provider);
    context.onTestFinished(() => link.close());
    const recordedServer = (server: string) =>
      consumer.waitFor("nodes", agent.nodeName, ({ metadata }) => {
        expect(JSON.parse(metadata.annotations["twinlet.dev/agent"]).provider.server).toBe(server);
      });
    const twin = await offload(agent, "kept");

    await agent.stop();
    await agent.identities.provider.writeKubeconfig(agent.kubeconfigs.provider, link.server);
    editCluster(agent.kubeconfigs.provider, (cluster) => {
      const bundle = ["consumer", "provider"].map((name) => readFileSync(bed.path(name, "ca.crt"), "utf8")).join("");
      cluster["certificate-authority-data"] = btoa(bundle);
    });
    await agent.start();
    await recordedServer(link.server);

    await agent.identities.provider.writeKubeconfig(agent.kubeconfigs.provider);
    await recordedServer(bed.adminAccess("provider", "inside").server);
    link.cut();
    await offload(agent, "later");
    expect((await agent.twin.get("pods", "kept")).metadata.uid).toBe(twin.metadata.uid);
  });

  test("of a plug-in is refused to another plug-in and to a cluster, and follows its own", async (context) => {
    const [own, other] = [new RawPlugin(), new RawPlugin()];
    const agent = await startPluginAgent(context, { serve: (address) => own.listen(address) });
    const [otherAddress, newAddress] = ["other", "new"].map((name) => `unix://${agent.folder}/${name}.sock`);
    context.onTestFinished(() => other.close());
    await Promise.all([other.listen(otherAddress), agent.runPod("db-0")]);
    await agent.stop();

    const refusal = { code: 2, stderr: expect.stringContaining("belongs to another provider") };
    const asCluster = await argumentsOf(agent, []);
    const asPlugin = asCluster.filter((each) => !/^--(foreign-kubeconfig|map)/.test(each));
    expect(await twinlet(asCluster)).toMatchObject(refusal);
    expect(await twinlet([...asPlugin, `--provider=${otherAddress}`])).toMatchObject(refusal);
    expect(other.ensured).toEqual([]);

    own.close();
    await own.listen(newAddress);
    await agent.start({ flags: [`--provider=${newAddress}`] });
    await agent.runPod("db-1");
  });

  test("is refused to a second agent in another tenant namespace until the first has stopped", async (context) => {
    const agent = await startAgent(context, { flags: [unscheduled] });
    const elsewhere = [`--tenant-namespace=${agent.home.namespace}`];
    const before = await agent.node();
    const { code, stderr } = await secondAgent(agent, elsewhere);
    expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining("belongs to another agent") });
    expect(stderr).toContain("stop that agent first");
    expect((await doctor(agent, elsewhere)).failed).toEqual(["node name"]);
    expect((await agent.node()).metadata.annotations).toEqual(before.metadata.annotations);
    expect(await agent.home.list("leases")).toEqual([]);

    const standby = new TwinletProcess();
    context.onTestFinished(async () => {
      await standby.end("SIGKILL");
    });
    standby.spawn(bed, await argumentsOf(agent, [], "mistyped"));
    await eventually(() => expect(standby.lines.join()).toContain(`that this --map lacks (${agent.twin.namespace})`));
    await standby.end("SIGKILL");

    await agent.restart({ flags: [unscheduled, ...elsewhere] });
    await offload(agent, "moved");
  });

  test("goes to one of two agents that start together", async (context) => {
    const agent = await startAgent(context, { start: false });
    const rival = new TwinletProcess();
    context.onTestFinished(async () => {
      await rival.end("SIGKILL");
    });
    rival.spawn(bed, await argumentsOf(agent, [`--tenant-namespace=${agent.home.namespace}`]));
    await agent.start({ wait: false });
    const loser = await eventuallyFinds(() => [rival, agent.process].find(({ isRunning }) => !isRunning));
    expect(await loser.end("SIGKILL")).toBe(2);
    expect(loser.lines.join("\n")).toContain("belongs to another agent");
    await offload(agent, "placed");
    expect([rival, agent.process].filter(({ isRunning }) => isRunning)).toHaveLength(1);
  });
});
