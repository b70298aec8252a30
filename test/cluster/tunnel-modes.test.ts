import { beforeAll, describe, expect } from "vitest";
import { loadImage, relayImageNames } from "../bed/images.ts";
import { letReadNodes } from "../support/farm.ts";
import {
  bed,
  conditionOf,
  containerTest,
  eventually,
  eventuallySucceeds,
  isReady,
  shippedRole,
} from "../support/index.ts";
import { usePeeredClusters } from "../support/peered.ts";
import { waitForEvent } from "../support/reflected.ts";
import {
  addFirewall,
  answerers,
  answers,
  aProbeService,
  Probe,
  probePorts,
  relayPodOf,
  startTunnelAgent,
  useTunnelBed,
  type TunnelAgent,
} from "../support/tunnel.ts";
import { twinletInside } from "../support/twinlet.ts";

const restricted = {
  spec: { securityContext: { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: "RuntimeDefault" } } },
  container: {
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
    resources: { requests: { cpu: "5m" }, limits: { cpu: "1", memory: "128Mi" } },
  },
};

async function startPair(agent: TunnelAgent, options = {}) {
  for (const name of ["here", "there"]) await agent.home.create(aProbeService(name));
  return Promise.all([
    agent.probe("here", { node: "home", labels: { app: "here" } }),
    agent.probe("there", { labels: { app: "there" }, ...options }),
  ]);
}

const crosses = (here: Probe, there: Probe) =>
  Promise.all([answers(there, "here", "here"), answers(here, "there", "there")]);
const namesOf = async (cluster, plural: string, labelSelector: string) =>
  (await cluster.list(plural, { labelSelector })).map(({ metadata }) => `${plural}/${metadata.name}`);
const leftIn = async (cluster, label: string) =>
  (
    await Promise.all(
      ["deployments", "pods", "services", "secrets", "configmaps"].map((plural) => namesOf(cluster, plural, label)),
    )
  ).flat();

describe("in Direct mode", () => {
  const apart = useTunnelBed({ metricsServer: true });
  const replaceRole = async ({ twin, nodeName, user }: TunnelAgent, roleRef: object) => {
    await twin.delete("rolebindings", `${nodeName}-twinlet-agent`);
    const rbac = "rbac.authorization.k8s.io";
    const subjects = [{ kind: "User", name: user }];
    await twin.create({
      apiVersion: `${rbac}/v1`,
      kind: "RoleBinding",
      metadata: { name: "guest" },
      roleRef: { apiGroup: rbac, ...roleRef },
      subjects,
    });
  };

  containerTest(
    "a guest with the edit role, a quota and restricted pods has a tunnel, and remove leaves nothing",
    async (context) => {
      const agent = await startTunnelAgent(context, { clusters: apart, start: false });
      const { twin } = agent;
      await replaceRole(agent, { kind: "ClusterRole", name: "edit" });
      await twin.patch("namespaces", twin.namespace, {
        metadata: { labels: { "pod-security.kubernetes.io/enforce": "restricted" } },
      });
      const hard = {
        "requests.cpu": "1",
        "requests.memory": "1Gi",
        "limits.cpu": "4",
        "limits.memory": "1Gi",
        pods: "5",
      };
      await twin.create({ apiVersion: "v1", kind: "ResourceQuota", metadata: { name: "guest" }, spec: { hard } });
      await agent.start();
      const annotations = { "twinlet.dev/own-address": "true" };
      await crosses(...(await startPair(agent, { ...restricted, annotations })));
      await agent.home.waitFor("pods", "there", ({ status }) => !!status.podIP);
      expect(await leftIn(twin, "twinlet.dev/relay")).toContainEqual(expect.stringMatching(/^deployments/));

      const kubeconfig = `--home-kubeconfig=${apart.bed.kubeconfig("consumer", "inside")}`;
      expect(await twinletInside(apart.bed, ["remove", agent.nodeName, kubeconfig])).toMatchObject({
        code: 0,
        stderr: "",
      });
      await eventually(async () => expect(await leftIn(twin, "twinlet.dev/relay")).toEqual([]));
      await eventually(async () => expect(await leftIn(agent.gateway, "twinlet.dev/gateway")).toEqual([]));
      await eventually(async () =>
        expect(await namesOf(agent.home, "endpointslices", "twinlet.dev/gateway")).toEqual([]),
      );
    },
  );

  containerTest("a guest who may make no Deployment gets a relay that the agent keeps", async (context) => {
    const agent = await startTunnelAgent(context, { clusters: apart, start: false });
    const role = shippedRole("agent-provider.yaml", "Role", "twinlet-agent");
    const rules = role.rules.filter(({ resources }) => !resources.includes("deployments"));
    await agent.twin.create({ ...role, metadata: { name: "older" }, rules });
    await replaceRole(agent, { kind: "Role", name: "older" });
    await agent.start();
    const pair = await startPair(agent);
    await crosses(...pair);
    const { metadata } = await relayPodOf(agent.twin);
    expect(metadata.ownerReferences).toMatchObject([{ kind: "VirtualNode", controller: true }]);
    await agent.twin.delete("pods", metadata.name);
    await agent.twin.waitFor("pods", metadata.name, (pod) => pod.metadata.uid !== metadata.uid && isReady(pod));
    await crosses(...pair);
  });

  containerTest(
    "an agent behind NAT carries calls, logs, exec and top",
    async (context) => {
      // Nothing outside the cluster reaches a pod, but for the API server at the kubelet's port. Nothing reaches the agent.
      const lift = await addFirewall(
        apart.bed,
        `ip daddr ${apart.bed.podRange("home")} tcp dport != 10250 ct state new drop`,
      );
      context.onTestFinished(lift);
      const flags = ["--gateway=relay", "--node-ip=192.0.2.77", "--listen-address=127.0.0.1"];
      const agent = await startTunnelAgent(context, { clusters: apart, flags });
      const [here, there] = await startPair(agent);
      await crosses(here, there);
      await eventually(async () => expect(await there.ask("udp", "here", 82, "hello")).toBe("here:hello"));
      expect(await here.ask("echo", "there", 81, 4 * 2 ** 20)).toBe(true);
      expect(await there.ask("whoAmI")).toBe(`system:serviceaccount:${agent.home.namespace}:default`);

      await agent.probe("own", { container: { ports: probePorts } });
      await answers(
        here,
        `${(await agent.home.waitFor("pods", "own", ({ status }) => !!status.podIP)).status.podIP}:8080`,
        "own",
      );

      await agent.runPod("talker", { script: "echo spoken; trap exit TERM; sleep 9999 & wait" });
      expect(await eventuallySucceeds(() => agent.home.kubectl(["logs", "talker"]))).toBe("spoken\n");
      expect(await agent.home.kubectl(["exec", "talker", "--", "echo", "ran"])).toBe("ran\n");
      const usage = `/apis/metrics.k8s.io/v1beta1/namespaces/${agent.home.namespace}/pods/there`;
      await eventuallySucceeds(() => agent.home.request("GET", usage), { timeoutMs: 150_000 });
      expect(await agent.home.kubectl(["top", "pod", "there"])).toMatch(/there +\d+m +\d+Mi/);
    },
    300_000,
  );

  containerTest.for(["agent", "relay"])(
    "a pod on a pool's node has calls and logs, with the gateway %s",
    async (gateway, context) => {
      const flags = ["--node-per-label=kubernetes.io/os", `--gateway=${gateway}`];
      const agent = await startTunnelAgent(context, { clusters: apart, flags, start: false });
      await letReadNodes(agent);
      await agent.start();
      const node = `${agent.nodeName}-linux`;
      await crosses(...(await startPair(agent, { node })));
      await agent.runPod("talker", { node, script: "echo spoken; trap exit TERM; sleep 9999 & wait" });
      expect(await eventuallySucceeds(() => agent.home.kubectl(["logs", "talker"]))).toBe("spoken\n");
    },
  );

  containerTest(
    "two nodes that share a twin namespace share its relay, and each outlasts the other",
    async (context) => {
      const first = await startTunnelAgent(context, { clusters: apart });
      const second = await startTunnelAgent(context, {
        clusters: apart,
        start: false,
        flags: [`--map=${first.home.namespace}=${first.twin.namespace}`],
      });
      await second.identities.provider.grant(
        shippedRole("agent-provider.yaml", "Role", "twinlet-agent"),
        first.twin.namespace,
      );
      await second.start();
      const [here, there] = await startPair(first);
      const other = await first.probe("other", { node: second.nodeName, labels: { app: "there" } });
      await eventually(async () => expect(await answerers(here, "there", 30)).toEqual(["other", "there"]));
      for (const from of [there, other]) await answers(from, "here", "here");
      expect(await namesOf(first.twin, "pods", "twinlet.dev/relay")).toHaveLength(1);

      await first.stop();
      await eventually(async () => expect(await answerers(here, "there", 30)).toEqual(["other"]));
      expect(await answerers(other, "here", 10)).toEqual(["here"]);
    },
  );
});

describe.skipIf(!bed.runsContainers)("under the controllers", () => {
  // The agent's pod must fit no node, since the test runs it as a process.
  const flags = ['--agent-defaults={"resources":{"requests":{"cpu":"1000"}}}'];
  const peered = usePeeredClusters({ bed: { shape: "apart" }, consumer: { flags } });
  beforeAll(() => loadImage(peered.bed, relayImageNames, "node"));

  containerTest("a peered node changes to the tunnel and back, and no pod restarts", async () => {
    await peered.peer(["--network=none"]);
    const node = peered.ids.provider;
    const { home, twin } = await peered.offload("shop");
    const probe = (name: string, where = node) =>
      Probe.start(home, where === node ? twin : home, name, { node: where, labels: { app: name } });
    const setNetwork = (mode: string) => peered.peer([`--network=${mode}`]);
    for (const name of ["here", "old"]) await home.create(aProbeService(name));
    const [here, old] = await Promise.all([probe("here", "home"), probe("old")]);
    const { uid } = (await twin.get("pods", "old")).metadata;

    await setNetwork("tunnel");
    await Promise.all([answers(old, "here", "here"), answers(here, "old", "old")]);
    expect((await waitForEvent(home, "old", "RestartNeeded")).message).toContain("started without the tunnel");
    expect((await relayPodOf(twin)).metadata.ownerReferences).toMatchObject([{ kind: "ShadowPod" }]);
    const own = { node, container: { ports: probePorts } };
    const fresh = await Probe.start(home, twin, "fresh", own);
    await answers(fresh, "here.shop", "here");
    expect(await fresh.ask("whoAmI")).toBe("system:serviceaccount:shop:default");
    await answers(
      here,
      `${(await home.waitFor("pods", "fresh", ({ status }) => !!status.podIP)).status.podIP}:8080`,
      "fresh",
    );
    expect(await home.events("fresh")).not.toContainEqual(expect.objectContaining({ reason: "RestartNeeded" }));

    // A twin that has the relay as its DNS server keeps it.
    await setNetwork("none");
    expect((await waitForEvent(home, "fresh", "RestartNeeded")).message).toContain("started with the tunnel");
    await home.waitFor("pods", "fresh", ({ status }) => !status.podIP);
    await answers(old, "here", "refused");
    await answers(fresh, "old.shop", "old");
    await home.delete("pods", "fresh");
    await eventually(async () => expect(await leftIn(twin, "twinlet.dev/relay")).toEqual([]));
    await peered.consumer.waitFor("nodes", node, (each) => !conditionOf(each, "TunnelUnavailable"));
    await peered.consumer.waitForDeletion("namespaces", `twinlet-gateway-${node}`);
    expect(await twin.get("pods", "old")).toMatchObject({
      metadata: { uid },
      status: { containerStatuses: [{ restartCount: 0 }] },
    });
  });
});
