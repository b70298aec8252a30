import { expect } from "vitest";
import { answering, callFrom } from "../support/apart.ts";
import { doctor } from "../support/doctor.ts";
import { aPod, containerTest, eventually, isReady, shippedRole, startAgent } from "../support/index.ts";
import { aService } from "../support/reflected.ts";
import { copiesFrom, expectOwnTraffic, teamsOf } from "../support/teams.ts";
import { startTunnelAgent, useTunnelBed } from "../support/tunnel.ts";
import { twinletInside } from "../support/twinlet.ts";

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

containerTest.for(["none", "tunnel"])(
  "with the network %s, agents for different teams share the relay",
  async (network, context) => {
    const start = network === "tunnel" ? startTunnelAgent : startAgent;
    const [first, second] = [await start(context, options), await start(context, options)];
    const lent = first.twin;
    await second.identities.provider.grant(shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), lent.namespace);
    for (const agent of [first, second]) {
      const map = [
        `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
        `--map=${agent.home.namespace}=${lent.namespace}`,
      ];
      await agent.start({ flags: [`--network=${network}`, "--twin-names=qualified", ...map] });
      const web = { labels: { app: "web" }, script: answering(agent.nodeName) };
      await agent.home.create(aService("web", { selector: web.labels, ports: [{ port: 80, targetPort: 8080 }] }));
      // Under the tunnel the server is at home, so that each call needs a route of the relay's.
      await agent.home.create(network === "tunnel" ? aPod("web", { ...web, node: "home" }) : agent.pod("web", web));
      await agent.runPod("client");
    }
    for (const from of [second, first]) {
      for (const to of [first, second])
        await eventually(async () =>
          expect(await callFrom(from.home, "client", `web.${to.home.namespace}`)).toBe(to.nodeName),
        );
    }

    const removal = await twinletInside(clusters.bed, [
      "remove",
      second.nodeName,
      `--home-kubeconfig=${clusters.bed.kubeconfig("consumer", "inside")}`,
    ]);
    expect(removal).toMatchObject({ code: 0 });
    expect(await copiesFrom(second.home, lent, ["pods", "configmaps", "secrets", "services"])).toEqual([]);
    await eventually(async () => expect(await callFrom(first.home, "client", "web")).toBe(first.nodeName));
  },
);

containerTest("a relay that cannot run is named on the pod and by doctor, with what to do", async (context) => {
  const agent = await startAgent(context, options);
  const { red, blue, mapping } = teamsOf(agent);
  const flags = ["--network=none", ...mapping(red, blue)];
  await agent.start({ flags: [...flags, "--relay-image=bed.test/missing:1"] });
  await red.create(agent.pod("web"));
  const saying = /needs a relay for DNS.*missing:1.*--relay-dns=false/s;
  await red.waitFor("pods", "web", ({ status }) => saying.test(status.message));
  expect((await doctor(agent, flags, { direct: false })).said.mapping).toMatch(/^FAIL .*needs a relay for DNS/);
  await agent.restart({ flags });
  await red.waitFor("pods", "web", isReady);
  await eventually(async () => expect((await doctor(agent, flags, { direct: false })).failed).toEqual([]));
});
