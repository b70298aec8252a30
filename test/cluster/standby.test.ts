import { readFileSync } from "node:fs";
import { describe, expect, test, type TestContext } from "vitest";
import {
  consumer,
  eventually,
  Identity,
  isReady,
  provider,
  shippedRole,
  startAgent,
  uniqueName,
  type Agent,
} from "../support/index.ts";
import { aConfigMap, offload } from "../support/reflected.ts";
import { playPod, playRunning, unplacedTwins } from "../support/stage.ts";
import { aKubeconfigSecret, declareVirtualNode, setMapping } from "../support/virtual-node.ts";
import { openWatches } from "../support/watches.ts";

/** No test waits this long, so whoever gets to work has not waited for the Lease to lapse. */
const endlessLease = "--vk-lease-duration=1h";
const elsewhere = "127.0.0.2";

async function leaseOf({ nodeName }: Agent) {
  return (await consumer.in("default").get("leases", nodeName)).spec;
}

function nodeIsAt({ nodeName }: Agent, address: string, port: number) {
  return consumer.waitFor("nodes", nodeName, (node) => {
    expect(node.status.addresses).toEqual([{ type: "InternalIP", address }]);
    expect([node.status.daemonEndpoints.kubeletEndpoint.Port, isReady(node)]).toEqual([port, true]);
  });
}

/** A second user of the provider with the agent's rights, whose requests the audit log tells apart. */
async function anotherCredential(context: TestContext, agent: Agent) {
  const identity = new Identity(provider, uniqueName("second"));
  context.onTestFinished(() => identity.delete());
  await identity.create();
  await identity.grant(shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), agent.twin.namespace);
  const path = `${agent.kubeconfigs.provider}.second`;
  await identity.writeKubeconfig(path);
  return { identity, path };
}

describe.concurrent("replicas of one agent", () => {
  test("hand over after a crash, with the same twins and the Node at the new address", async (context) => {
    const agent = await startAgent(context, { flags: unplacedTwins });
    const { metadata } = await playPod(agent, "web");
    const standby = await agent.addStandby([...unplacedTwins, `--node-ip=${elsewhere}`]);
    await agent.kill();
    // This only shortens the wait.
    await consumer.in("default").patch("leases", agent.nodeName, { spec: { leaseDurationSeconds: 3 } });
    await offload(agent, "next");
    await nodeIsAt(agent, elsewhere, standby.port);
    expect((await agent.twin.get("pods", "web")).metadata).toMatchObject({
      uid: metadata.uid,
      resourceVersion: metadata.resourceVersion,
    });
    expect(isReady(await agent.home.get("pods", "web"))).toBe(true);
  });

  test("wait for no Lease to lapse when the holder restarts, nor when it is stopped", async (context) => {
    const agent = await startAgent(context, { flags: [...unplacedTwins, endlessLease] });
    const standby = await agent.addStandby([...unplacedTwins, `--node-ip=${elsewhere}`]);
    const { holderIdentity, acquireTime } = await leaseOf(agent);
    await agent.kill();
    await agent.start();
    await offload(agent, "resumed");
    expect(await leaseOf(agent)).toMatchObject({ holderIdentity, acquireTime, leaseTransitions: 0 });

    expect(await agent.stop()).toBe(0);
    await offload(agent, "handed-over");
    await nodeIsAt(agent, elsewhere, standby.port);
    expect(await leaseOf(agent)).toMatchObject({ leaseTransitions: 1 });
  });

  test("leave the provider alone once cut off from the consumer, and then stand by", async (context) => {
    const agent = await startAgent(context, { cuttable: true, flags: unplacedTwins });
    await agent.home.create(aConfigMap("settings", { a: "1" }));
    await agent.twin.waitFor("configmaps", "settings");
    const [second, uncut] = [await anotherCredential(context, agent), `${agent.kubeconfigs.consumer}.uncut`];
    await agent.identities.consumer.writeKubeconfig(uncut);
    const standby = await agent.addStandby([
      ...unplacedTwins,
      `--home-kubeconfig=${uncut}`,
      `--foreign-kubeconfig=${second.path}`,
    ]);
    agent.links!.consumer.freeze();
    await eventually(() => expect(agent.output).toContain("could not renew the election Lease"));
    await nodeIsAt(agent, consumer.bed.hostAddress, standby.port);
    await eventually(async () => expect(await openWatches(provider, agent.user)).toEqual([]));

    // A leader still at work would put its own, older version back.
    await agent.home.patch("configmaps", "settings", { data: { a: "2" } });
    await agent.twin.waitFor("configmaps", "settings", ({ data }) => data.a === "2");
    await agent.twin.delete("configmaps", "settings");
    expect((await agent.twin.waitFor("configmaps", "settings")).data).toEqual({ a: "2" });
    agent.links!.consumer.restore();
    await eventually(() => expect(agent.output).toContain("standing by"));
    const since = new Date((await leaseOf(agent)).acquireTime);
    expect(await provider.audit(agent.user, { since, writes: true })).toEqual([]);
  });

  test("take over with the settings of the day, and clear a namespace that came and went meanwhile", async (context) => {
    const agent = await startAgent(context, { direct: false, start: false, namespaces: 3 });
    const flags = [...(await declareVirtualNode(agent)), ...unplacedTwins];
    const [, passing, added] = agent.namespaces;
    await agent.start({ flags: [...flags, "--twin-patience=1h"] });
    await agent.addStandby([...flags, "--twin-patience=1s"]);

    await passing.home.create(aConfigMap("left"));
    await setMapping(agent, 1, "Accepted");
    await passing.twin.waitFor("configmaps", "left");
    await setMapping(agent, 1, "Terminating");
    await consumer.waitFor("nodes", agent.nodeName, ({ metadata }) =>
      expect(JSON.parse(metadata.annotations["twinlet.dev/agent"]).formerNamespaces).toEqual([passing.twin.namespace]),
    );
    await setMapping(agent, 2, "Accepted");
    await agent.home.patch("virtualnodes", agent.nodeName, { spec: { labels: { zone: "south" } } });
    await agent.stop();

    await added.home.create(agent.pod("web"));
    await added.twin.waitFor("pods", "web");
    await passing.twin.waitForDeletion("configmaps", "left");
    await consumer.waitFor("nodes", agent.nodeName, ({ metadata }) => expect(metadata.labels.zone).toBe("south"));
  });

  test("treat a credential that is rejected at a takeover as an outage", async (context) => {
    const agent = await startAgent(context);
    const second = await anotherCredential(context, agent);
    await second.identity.delete();
    await agent.addStandby([
      `--foreign-kubeconfig=${second.path}`,
      "--node-ping-interval=500ms",
      "--provider-down-after=2s",
    ]);
    await agent.stop();
    await consumer.waitFor("nodes", agent.nodeName, (node) => !isReady(node));
    await agent.identities.provider.writeKubeconfig(second.path);
    expect(isReady(await consumer.waitFor("nodes", agent.nodeName, isReady))).toBe(true);
  });
});

describe.concurrent("a new credential for the provider", () => {
  for (const place of ["file", "Secret"]) {
    test(`is taken from its ${place} with no restart, while the old one is revoked`, async (context) => {
      const agent = await startAgent(context, { direct: place === "file", start: false });
      await agent.start({ flags: [...(place === "file" ? [] : await declareVirtualNode(agent)), ...unplacedTwins] });
      const before = await offload(agent, "before");
      const { identity, path } = await anotherCredential(context, agent);
      if (place === "file") await identity.writeKubeconfig(agent.kubeconfigs.provider);
      else await agent.home.apply(aKubeconfigSecret("provider", readFileSync(path, "utf8")));
      // The server remembers a good token for some seconds, but the loss of its rights counts at once.
      await agent.twin.delete("rolebindings", `${agent.nodeName}-twinlet-agent`);
      await agent.identities.provider.delete();

      await playPod(agent, "after");
      expect((await playRunning(agent, "before")).metadata.uid).toBe(before.metadata.uid);
      const writes = await provider.audit(identity.user, { writes: true, resource: "pods" });
      expect(writes.map(({ verb, objectRef }) => `${verb} ${objectRef.name}`)).toContain("create after");
    });
  }
});
