import { describe, expect, test } from "vitest";
import { doctor } from "../support/doctor.ts";
import { conditionOf, consumer, eventually, startAgent, type Agent } from "../support/index.ts";
import { addressesIn, aSlice, homePod, slicesOf } from "../support/networking.ts";
import { startPluginAgent } from "../support/plugin.ts";
import { RawPlugin, runningStatus } from "../support/raw-plugin.ts";
import { aService, waitForEvent } from "../support/reflected.ts";
import { playPod, unplacedTwins } from "../support/stage.ts";
import { declareVirtualNode } from "../support/virtual-node.ts";

/** A Service with one pod on the virtual node, whose twin has this address. */
async function offloadWeb(agent: Agent, podIP: string) {
  await agent.home.create(aService("web", { selector: { app: "web" } }));
  await playPod(agent, "web", { labels: { app: "web" } });
  await agent.twin.patch("pods", "web/status", { status: { podIP, podIPs: [{ ip: podIP }] } });
}

function hasEndpoints(cluster, service: string, addresses: string[]) {
  return eventually(async () => expect((await slicesOf(cluster, service)).flatMap(addressesIn)).toEqual(addresses));
}

function overlapOn({ nodeName }: Agent, holds = true) {
  return consumer.waitFor("nodes", nodeName, (node) => !!conditionOf(node, "PodRangeOverlap") === holds);
}

describe.concurrent("pod addresses", () => {
  test("stop and start crossing as the VirtualNode's annotation changes", async (context) => {
    const agent = await startAgent(context, { direct: false, start: false });
    const { home, twin } = agent;
    await agent.start({ flags: [...(await declareVirtualNode(agent)), ...unplacedTwins] });
    await offloadWeb(agent, "10.90.0.5");
    await home.create(aService("db"));
    await home.create(aSlice("db", "db", ["10.91.0.5"]));
    const setNetwork = async (mode: string | null, crosses: boolean) => {
      await home.patch("virtualnodes", agent.nodeName, { metadata: { annotations: { "twinlet.dev/network": mode } } });
      await hasEndpoints(home, "web", crosses ? ["10.90.0.5"] : []);
      await hasEndpoints(twin, "db", crosses ? ["10.91.0.5"] : []);
    };
    await setNetwork(null, true);
    await setNetwork("none", false);
    await waitForEvent(home, "web", "PodsNotReachable");
    await waitForEvent(home, "db", "EndpointNotReflected");
    await setNetwork("routed", true);
    await setNetwork("None", false);
    expect((await waitForEvent(home, agent.nodeName, "InvalidSpec")).message).toContain(
      "must be one of routed, tunnel, none",
    );
  });

  test("stop crossing for good once one is seen on both sides, until ranges are declared", async (context) => {
    const agent = await startAgent(context, { flags: unplacedTwins });
    const { home, twin } = agent;
    await home.create(aService("db", { selector: { app: "db" }, publishNotReadyAddresses: true }));
    await homePod(context, agent, "db", "10.90.0.5");
    await hasEndpoints(twin, "db", ["10.90.0.5"]);

    await offloadWeb(agent, "10.90.0.5");
    expect(conditionOf(await overlapOn(agent), "PodRangeOverlap").message).toContain("10.90.0.5/32 here");
    await hasEndpoints(twin, "db", []);
    expect((await home.get("pods", "web")).status.podIP).toBeUndefined();

    await twin.patch("pods", "web/status", { status: { podIP: "10.92.0.5", podIPs: [{ ip: "10.92.0.5" }] } });
    await agent.restart();
    expect((await doctor(agent)).failed).toEqual(["pod network"]);

    await agent.restart({
      flags: [...unplacedTwins, "--local-podcidr=10.90.0.0/16", "--remote-pod-cidr=10.92.0.0/16"],
    });
    await overlapOn(agent, false);
    await hasEndpoints(home, "web", ["10.92.0.5"]);
    await hasEndpoints(twin, "db", ["10.90.0.5"]);

    await agent.restart({
      flags: [...unplacedTwins, "--local-podcidr=10.90.0.0/15", "--remote-pod-cidr=10.88.0.0/13"],
    });
    await overlapOn(agent);
    await hasEndpoints(home, "web", []);
  });

  test("of a plug-in stay away from home once one falls in home's pod range", async (context) => {
    const plugin = new RawPlugin();
    const flags = ["--local-podcidr=10.90.0.0/16"];
    const agent = await startPluginAgent(context, { serve: (address) => plugin.listen(address), flags });
    await agent.home.create(aService("web", { selector: { app: "web" } }));
    await agent.runPod("web", { labels: { app: "web" } });
    const report = (podIP: string) => plugin.report(plugin.ordersFor("web")[0].pod, { ...runningStatus, podIP });
    report("10.92.0.5");
    await hasEndpoints(agent.home, "web", ["10.92.0.5"]);
    report("10.90.0.5");
    await overlapOn(agent);
    await hasEndpoints(agent.home, "web", []);
  });
});
