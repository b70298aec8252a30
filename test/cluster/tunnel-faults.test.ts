import { describe, expect, type TestContext } from "vitest";
import { loadImage } from "../bed/images.ts";
import { realNodes } from "../bed/layout.ts";
import { openProviderPort } from "../bed/network.ts";
import { doctor } from "../support/doctor.ts";
import { Agent, containerTest, eventually, eventuallyFinds, isReady } from "../support/index.ts";
import { waitForEvent } from "../support/reflected.ts";
import {
  addFirewall,
  answerers,
  answers,
  aProbeService,
  probePorts,
  relayPodOf,
  startTunnelAgent,
  useTunnelBed,
} from "../support/tunnel.ts";

// The tests take turns, since some of them cut the whole bed's network.
const apart = useTunnelBed();

/** A pod on each side, each behind a Service of its name and behind the Service "both". */
async function startPair(context: TestContext, flags: string[] = [], container = {}) {
  const agent = await startTunnelAgent(context, { clusters: apart, flags });
  for (const name of ["here", "there"]) await agent.home.create(aProbeService(name));
  await agent.home.create(aProbeService("both", { selector: { pair: "yes" } }));
  const [here, there] = await Promise.all([
    agent.probe("here", { node: "home", labels: { app: "here", pair: "yes" } }),
    agent.probe("there", { labels: { app: "there", pair: "yes" }, container }),
  ]);
  const crosses = () => Promise.all([answers(there, "here", "here"), answers(here, "there", "there")]);
  await crosses();
  return { agent, here, there, crosses };
}

containerTest(
  "while the agent is down, DNS and calls between twins go on, also after the relay restarts",
  async (context) => {
    const { agent, here, there, crosses } = await startPair(context);
    await eventually(async () => expect(await answerers(there, "both", 30)).toEqual(["here", "there"]));
    const caller = await agent.probe("caller");
    await eventually(async () => (await agent.storedTable()).callers.some(({ address }) => address === caller.address));

    // It takes its pods out of the Services here before it goes.
    await agent.stop();
    await eventually(async () => expect(await answerers(here, "both", 30)).toEqual(["here"]));
    const goesOn = async () => {
      await eventually(async () => expect(await answerers(caller, "both", 30)).toEqual(["there"]));
      expect(await caller.ask("get", "http://there/")).toBe("there");
      expect(await caller.ask("get", "http://here/")).toBe("refused");
    };
    await goesOn();
    const { metadata } = await relayPodOf(agent.twin);
    await agent.twin.delete("pods", metadata.name);
    await agent.twin.waitForDeletion("pods", metadata.name);
    await goesOn();

    await agent.start();
    await crosses();
  },
);

containerTest(
  "a settled agent writes nothing for the tunnel, nor does one that was killed and started again",
  async (context) => {
    // The pods have a memory limit. Without one, the kubelet changes their status again after they are Ready.
    const resources = { limits: { memory: "256Mi" } };
    const { agent, here, crosses } = await startPair(context, [], { resources });
    await agent.probe("own", {
      annotations: { "twinlet.dev/own-address": "true" },
      container: { ports: [{ containerPort: 8080 }], resources },
    });
    const { podIP } = (await agent.home.waitFor("pods", "own", ({ status }) => !!status.podIP)).status;
    await answers(here, `${podIP}:8080`, "own");
    await eventually(async () => (await agent.storedTable()).callers.length === 2);
    await agent.kill();
    const since = new Date();
    await agent.start();
    await crosses();
    await answers(here, `${podIP}:8080`, "own");
    const writes = await Promise.all(
      [apart.consumer, apart.provider].map((cluster) => cluster.audit(agent.user, { writes: true, since })),
    );
    // A port-forward is logged as a create, but stores nothing.
    const others = writes
      .flat()
      .filter(({ objectRef }) => objectRef.subresource !== "portforward")
      .filter(({ objectRef }) => !/^(leases|nodes|events|.*reviews)$/.test(objectRef.resource));
    expect(others.map(({ verb, requestURI }) => `${verb} ${requestURI}`)).toEqual([]);
    expect((await agent.home.list("events")).filter(({ reason }) => reason === "NotReachable")).toEqual([]);
  },
);

containerTest.for(["drop", "reject with tcp reset"])(
  "a tunnel that is lost by a firewall's %s refuses callers, says so, and comes back",
  async (verdict, context) => {
    const { agent, here, there, crosses } = await startPair(context);
    const lift = await addFirewall(apart.bed, `ip daddr ${realNodes.worker.address} tcp dport 10250 ${verdict}`);
    context.onTestFinished(lift);

    expect(await agent.tunnelIs("down")).toContain(`the relay in the provider's namespace ${agent.twin.namespace}`);
    expect(isReady(await agent.node())).toBe(true);
    await waitForEvent(agent.home, "here", "TunnelUnavailable");
    expect((await doctor(agent, agent.tunnelFlags)).failed).toEqual(["pod network"]);
    await eventually(async () => expect(await there.ask("get", "http://here/", 1000)).toBe("refused"));
    await eventually(async () => expect(await here.ask("get", "http://there/", 1000)).toBe("refused"));
    // On each side, a Service with endpoints on both keeps to its own.
    for (const from of [here, there])
      await eventually(async () => expect(await answerers(from, "both", 30)).toEqual([from.name]));

    await lift();
    await crosses();
    await agent.tunnelIs("up");
    expect(await doctor(agent, agent.tunnelFlags)).toMatchObject({
      code: 0,
      said: { "pod network": expect.stringMatching(/^ok tunnel/) },
    });
  },
);

containerTest(
  "keys rotate without cutting a connection, and a deleted Service gets its address again",
  async (context) => {
    const { agent, here, there, crosses } = await startPair(context);
    await Promise.all([there.ask("hold", "old", "here", 81), here.ask("hold", "old", "there", 81)]);
    const [{ metadata, data }] = await agent.twin.list("secrets", { labelSelector: "twinlet.dev/relay" });
    const keysIn = (encoded) => JSON.parse(Buffer.from(encoded["keys.json"], "base64").toString());
    const [first] = keysIn(data);
    const age = async () => {
      const keys = keysIn((await agent.twin.get("secrets", metadata.name)).data);
      const aged = JSON.stringify(keys.map((key) => ({ ...key, createdAt: "2020-01-01T00:00:00Z" })));
      await agent.twin.patch("secrets", metadata.name, { stringData: { "keys.json": aged } });
      await agent.twin.waitFor("secrets", metadata.name, (secret) => keysIn(secret.data)[0].id !== keys[0].id);
    };
    await age();
    await age();
    const relay = (await relayPodOf(agent.twin)).metadata.name;
    const mounted = () => agent.twin.kubectl(["exec", relay, "--", "cat", "/twinlet/keys.json"]);
    await eventually(async () => !(await mounted()).includes(first.id));

    const before = await agent.twin.get("services", metadata.name);
    await agent.twin.delete("services", metadata.name);
    const after = await agent.twin.waitFor(
      "services",
      metadata.name,
      (each) => each.metadata.uid !== before.metadata.uid,
    );
    expect(after.spec.clusterIP).toBe(before.spec.clusterIP);
    await crosses();
    expect(await Promise.all([there.ask("say", "old", "still"), here.ask("say", "old", "here")])).toEqual([
      "still",
      "here",
    ]);
  },
);

containerTest(
  "a namespace that is no longer mapped loses its endpoints, and its pods their addresses",
  async (context) => {
    const agent = await startTunnelAgent(context, { clusters: apart, namespaces: 2 });
    await agent.home.create(aProbeService("there"));
    await Promise.all([
      agent.probe("there", { labels: { app: "there" } }),
      agent.probe("own", { container: { ports: probePorts } }),
    ]);
    const slices = () => agent.home.list("endpointslices", { labelSelector: "twinlet.dev/gateway" });
    await eventually(async () => (await slices()).length === 1);
    await agent.home.waitFor("pods", "own", ({ status }) => !!status.podIP);

    await agent.kill();
    agent.namespaces.shift();
    await agent.start();
    await eventually(async () => expect(await slices()).toEqual([]));
    await agent.home.waitFor("pods", "own", ({ status }) => !status.podIP);
    await eventually(async () => expect(await agent.gateway.list("pods")).toEqual([]));
  },
);

containerTest("an agent that is started with none of the tunnel's flags clears up after it", async (context) => {
  const agent = await startTunnelAgent(context, { clusters: apart });
  await agent.probe("own", { container: { ports: probePorts } });
  await agent.home.waitFor("pods", "own", (pod) => !!pod.status.podIP && isReady(pod));

  // A pod that nothing leads to for now is not Ready.
  await agent.stop();
  expect(isReady(await agent.home.get("pods", "own"))).toBe(false);
  await Agent.prototype.start.call(agent, { flags: ["--network=none"] });
  await agent.home.waitFor("pods", "own", (pod) => !pod.status.podIP && isReady(pod));
  for (const plural of ["pods", "secrets"])
    await eventually(async () => expect(await agent.gateway.list(plural)).toEqual([]));
  await agent.home.delete("pods", "own");
  await eventually(async () => expect(await agent.twin.list("pods")).toEqual([]));
});

describe("a relay that cannot start gives its reason on the Node and the waiting pod", () => {
  const quota = {
    apiVersion: "v1",
    kind: "ResourceQuota",
    metadata: { name: "tiny" },
    spec: { hard: { "limits.memory": "100Mi" } },
  };

  containerTest.concurrent("for its image", async (context) => {
    const image = "bed.test/late-node:1";
    const agent = await startTunnelAgent(context, { clusters: apart, flags: [`--relay-image=${image}`] });
    await agent.home.create(agent.pod("waiting"));
    await agent.tunnelIs("down", /ErrImagePull|ImagePullBackOff/);
    await agent.home.waitFor("pods", "waiting", ({ status }) => /relay .*Image/.test(status.message));
    expect(await agent.twin.get("pods", "waiting")).toBeUndefined();
    await loadImage(apart.bed, [image], "node", ["worker"]);
    await agent.home.waitFor("pods", "waiting", isReady, { timeoutMs: 120_000 });
  });

  containerTest.concurrent("for a quota, which --relay-resources then fits", async (context) => {
    const agent = await startTunnelAgent(context, { clusters: apart, start: false, flags: ["--capacity=cpu=1"] });
    await agent.twin.create(quota);
    await agent.twin.waitFor("resourcequotas", "tiny", ({ status }) => !!status?.hard);
    await agent.start();
    await agent.home.create(agent.pod("waiting", { container: { resources: { limits: { memory: "10Mi" } } } }));
    await agent.tunnelIs("down", /exceeded quota: tiny/);
    await agent.home.waitFor("pods", "waiting", ({ status }) => /relay .*exceeded quota/.test(status.message));
    await agent.restart({ flags: ["--capacity=cpu=1", "--relay-resources=cpu=100m,memory=90Mi"] });
    await agent.home.waitFor("pods", "waiting", isReady);
  });
});

containerTest(
  "the direct path is used where it leads to the relay, and the API server where it does not",
  async (context) => {
    const { agent, here, there, crosses } = await startPair(context, ["--direct-path=NodePort"]);
    const pathIs = (direct: number) =>
      eventually(async () =>
        expect(await agent.metrics()).toContain(`twinlet_tunnel_direct{namespace="${agent.twin.namespace}"} ${direct}`),
      );
    await pathIs(0);
    await there.ask("hold", "old", "here", 81);

    const direct = await eventuallyFinds(async () =>
      (await agent.twin.list("services")).find(({ spec }) => spec.type === "NodePort"),
    );
    await openProviderPort(apart.bed, direct.spec.ports[0].nodePort);
    await pathIs(1);
    expect(await there.ask("say", "old", "kept")).toBe("kept");
    const lift = await addFirewall(apart.bed, `ip daddr ${realNodes.worker.address} tcp dport 10250 drop`);
    context.onTestFinished(lift);
    expect([await there.ask("echo", "here", 81, 2 ** 20), await here.ask("echo", "there", 81, 2 ** 20)]).toEqual([
      true,
      true,
    ]);
    await lift();

    context.onTestFinished(await addFirewall(apart.bed, `tcp dport ${direct.spec.ports[0].nodePort} drop`));
    await pathIs(0);
    await crosses();
    expect(await agent.metrics()).toMatch(/twinlet_tunnel_bytes_total [1-9]/);
  },
);
