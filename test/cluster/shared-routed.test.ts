import { expect } from "vitest";
import { relayImageNames } from "../bed/images.ts";
import { callFrom } from "../support/apart.ts";
import { conditionOf, containerTest, eventually, loadImage, startAgent, startPrivateBed } from "../support/index.ts";
import { expectOwnTraffic, teamsOf } from "../support/teams.ts";
import { relayPodOf } from "../support/tunnel.ts";

containerTest(
  "on a routed network, two teams with the same names each get their own DNS and traffic",
  async (context) => {
    const clusters = await startPrivateBed(context, { shape: "both" });
    await loadImage(clusters.bed, relayImageNames, "node");
    const agent = await startAgent(context, { clusters, namespaces: 2, direct: false, start: false });
    const { red, blue, lent, mapping } = teamsOf(agent);
    await agent.start({ flags: mapping(red, blue) });
    await expectOwnTraffic(agent, { reachesHome: true });
    expect(conditionOf(await agent.node(), "TunnelUnavailable")).toBeUndefined();

    // The relay's stored table names no twin, so another pod is answered at no cost in writes.
    const since = Date.now();
    await agent.runPod("late");
    await eventually(async () => expect(await callFrom(red, "late", "web")).toBe(`web.${red.namespace}`));
    const writes = await lent.audit(agent.user, { writes: true, since });
    const kept = writes.filter(({ objectRef }) => !objectRef.subresource).map(({ objectRef }) => objectRef.resource);
    expect(kept).toEqual(["pods", "secrets"]);

    // A relay that starts while the agent is away still has the names.
    await agent.stop();
    const { metadata } = await relayPodOf(lent);
    await lent.delete("pods", metadata.name);
    await lent.waitForDeletion("pods", metadata.name);
    const twin = (await blue.get("pods", "client")).metadata.annotations["twinlet.dev/twin-name"];
    await eventually(async () => expect(await callFrom(lent, twin, "web")).toBe(`web.${blue.namespace}`));
  },
);
