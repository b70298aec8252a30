import { expect } from "vitest";
import { callFrom } from "../support/apart.ts";
import { containerTest, eventually, startAgent } from "../support/index.ts";
import { expectOwnTraffic, teamsOf } from "../support/teams.ts";
import { startTunnelAgent, useTunnelBed } from "../support/tunnel.ts";

// A shared twin namespace between two clusters that have no route.
const clusters = useTunnelBed();
const options = { clusters, namespaces: 2, direct: false, start: false };

containerTest(
  "through the tunnel, each team gets its own traffic, and its policies bind only its own",
  async (context) => {
    const agent = await startTunnelAgent(context, options);
    const { red, blue, mapping } = teamsOf(agent);
    await agent.start({ flags: mapping(red, blue) });
    await expectOwnTraffic(agent, { reachesHome: true });

    const spec = { podSelector: {}, ingress: [{ from: [{ podSelector: {} }] }] };
    await red.create({ apiVersion: "networking.k8s.io/v1", kind: "NetworkPolicy", metadata: { name: "own" }, spec });
    await eventually(async () => expect(await callFrom(blue, "client", `db.${red.namespace}`)).toBeUndefined());
    expect(await callFrom(red, "client", "db")).toBe(`db.${red.namespace}`);
    expect(await callFrom(red, "client", `db.${blue.namespace}`)).toBe(`db.${blue.namespace}`);
  },
);

containerTest(
  "with no network, twins still find their own team's twins, also beside the first team",
  async (context) => {
    const agent = await startAgent(context, options);
    const { red, blue, lent, mapping } = teamsOf(agent);
    await agent.start({ flags: ["--network=none", ...mapping(red)] });
    await agent.restart({ flags: ["--network=none", ...mapping(red, blue)] });
    await expectOwnTraffic(agent, { reachesHome: false });
    expect(await lent.get("pods", "web")).toBeDefined();
  },
);
