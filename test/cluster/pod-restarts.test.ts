import { describe, expect, test } from "vitest";
import { renewals } from "../support/heartbeats.ts";
import {
  conditionOf,
  consumer,
  containerTest,
  eventually,
  isReady,
  provider,
  startAgent,
  uniqueName,
  type Agent,
} from "../support/index.ts";
import {
  bindToDeadNode,
  inPhase,
  passMarker,
  playPod,
  playRunning,
  reportTwin,
  unplacedTwins,
  waitForEvent,
} from "../support/stage.ts";

const flags = [...unplacedTwins, "--node-lease-duration=4s"];
const uidOf = async (cluster, name: string) => (await cluster.get("pods", name))?.metadata.uid;

/** All but the heartbeats. */
async function writesSince(agent: Agent, since: Date) {
  const writes = await Promise.all([consumer, provider].map((each) => each.audit(agent.user, { writes: true, since })));
  return writes
    .flat()
    .filter(
      ({ objectRef: { resource, subresource } }) =>
        resource !== "leases" && `${resource}/${subresource}` !== "nodes/status",
    )
    .map(({ verb, objectRef }) => `${verb} ${objectRef.resource} ${objectRef.name}`);
}

describe.concurrent("an agent that was away", () => {
  test("never runs a finished or a Never pod again, makes other twins again, and removes orphans", async (context) => {
    const agent = await startAgent(context, { flags });
    const { home, twin } = agent;
    const policies = { done: "OnFailure", failed: "Never", once: "Never", always: "Always", orphan: "Always" };
    await Promise.all(
      Object.entries(policies).map(([name, restartPolicy]) => playPod(agent, name, { spec: { restartPolicy } })),
    );
    await reportTwin(twin, "done", "Succeeded", { terminated: { exitCode: 0 } });
    await reportTwin(twin, "failed", "Failed", { terminated: { exitCode: 2 } });
    const finished = [
      await home.waitFor("pods", "done", inPhase("Succeeded")),
      await home.waitFor("pods", "failed", inPhase("Failed")),
    ];
    await twin.delete("pods", "done");

    await agent.kill();
    for (const name of ["failed", "once", "always"]) await twin.delete("pods", name);
    await home.delete("pods", "orphan", { gracePeriodSeconds: 0 });
    await agent.start();

    expect((await home.waitFor("pods", "once", inPhase("Failed"))).status.reason).toBe("TwinLost");
    await playRunning(agent, "always");
    await home.waitFor("pods", "always", (pod) => pod.status.containerStatuses[0].restartCount === 1);
    await waitForEvent(home, "always", "TwinLost");
    await twin.waitForDeletion("pods", "orphan");
    await passMarker(agent, "marker");
    expect((await twin.list("pods")).map(({ metadata }) => metadata.name)).toEqual(["always", "marker"]);
    expect([await home.get("pods", "done"), await home.get("pods", "failed")]).toEqual(finished);
  });

  test("writes nothing when settled, nor when it restarts and its lists are late", async (context) => {
    const agent = await startAgent(context, { flags, namespaces: 3, cuttable: true });
    await Promise.all(
      agent.namespaces.flatMap((pair) =>
        ["Always", "Never"].map((restartPolicy) =>
          playPod(agent, restartPolicy.toLowerCase(), { spec: { restartPolicy } }, pair),
        ),
      ),
    );
    await renewals(agent, 3);
    const since = new Date();
    await renewals(agent, 2);
    for (const late of [agent.links.provider, agent.links.consumer]) {
      await agent.kill();
      late.cut();
      const said = agent.logs.length;
      await agent.start({ wait: false });
      await eventually(() => agent.logs.slice(said).some(({ msg }) => msg.includes("waiting")));
      late.restore();
      await renewals(agent, 3);
    }
    await passMarker(agent, "marker");
    const writes = await writesSince(agent, since);
    expect(writes.filter((write) => !write.includes("marker"))).toEqual([]);
    expect(writes).not.toEqual([]);
  });

  test("spares pods over a mistyped mapping, moves them with a changed one, and fails them without one", async (context) => {
    const agent = await startAgent(context, { flags, namespaces: 2, direct: false, start: false });
    const [first, second] = agent.namespaces;
    const startWith = async (from, to, patience: string) => {
      await agent.kill();
      const map = `--map=${from.home.namespace}=${to.twin.namespace}`;
      await agent.start({
        flags: [...flags, map, `--twin-patience=${patience}`, "--foreign-kubeconfig", agent.kubeconfigs.provider],
      });
    };
    await startWith(first, first, "1h");
    const [moved] = await Promise.all([
      playPod(agent, "moved"),
      playPod(agent, "once", { spec: { restartPolicy: "Never" } }),
    ]);

    await startWith(second, first, "1h");
    await passMarker(agent, "marker", second);
    expect(await uidOf(first.twin, "moved")).toBe(moved.metadata.uid);

    await startWith(first, second, "1s");
    await playRunning({ home: first.home, twin: second.twin }, "moved");
    await first.home.waitFor("pods", "once", inPhase("Failed"));
    expect([await uidOf(first.twin, "moved"), await uidOf(second.twin, "once")]).toEqual([undefined, undefined]);

    await startWith(second, first, "1s");
    expect((await first.home.waitFor("pods", "moved", inPhase("Failed"))).status.reason).toBe("OffloadingAborted");
    expect(await uidOf(second.twin, "moved")).toBeUndefined();
  });

  test("takes its twins and Secrets back from a namespace that is no longer mapped", async (context) => {
    const agent = await startAgent(context, { flags, namespaces: 2, direct: false, start: false });
    const [former, kept] = agent.namespaces;
    const mapping = (...pairs) => [
      ...flags,
      ...pairs.map(({ home, twin }) => `--map=${home.namespace}=${twin.namespace}`),
      `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
      "--twin-patience=1s",
    ];
    await agent.start({ flags: mapping(former, kept) });
    await former.home.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "key" } });
    await playPod(agent, "forgotten", { container: { envFrom: [{ secretRef: { name: "key" } }] } });
    const { labels, annotations } = (await former.twin.waitFor("secrets", "key")).metadata;
    await former.twin.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "backup", labels, annotations } });

    await agent.stop();
    await former.home.delete("pods", "forgotten", { gracePeriodSeconds: 0 });
    await agent.start({ flags: mapping(kept) });
    await former.twin.waitForDeletion("pods", "forgotten");
    await former.twin.waitForDeletion("secrets", "key");
    // The sweep goes by name, and has passed this one.
    expect(await former.twin.get("secrets", "backup")).toBeDefined();
    expect(await kept.twin.list("configmaps", { labelSelector: "offloading.liqo.io/origin" })).toHaveLength(1);
  });

  containerTest(
    "hands a twin namespace over to another namespace, once the former one's twins have stopped",
    async (context) => {
      const agent = await startAgent(context, { flags, namespaces: 2, direct: false, start: false });
      const [former, next] = agent.namespaces;
      const { twin } = former;
      const mapping = ({ home }, patience: string) => ({
        flags: [
          ...flags,
          `--map=${home.namespace}=${twin.namespace}`,
          `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
          `--twin-patience=${patience}`,
        ],
      });
      const settings = (from: string) => ({
        apiVersion: "v1",
        kind: "ConfigMap",
        metadata: { name: "settings" },
        data: { from },
      });
      const waitsItsTurn = (name: string) =>
        next.home.waitFor("pods", name, ({ status }) => JSON.stringify(status).includes("is still the copy from"));
      await agent.start(mapping(former, "1h"));
      await former.home.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "key" } });
      await Promise.all([former.home.create(settings("former")), next.home.create(settings("next"))]);
      await playPod(agent, "old", { container: { envFrom: [{ secretRef: { name: "key" } }] } });
      await twin.waitFor("configmaps", "settings");
      const { labels, annotations } = (await twin.get("secrets", "key")).metadata;
      await twin.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "backup", labels, annotations } });
      await bindToDeadNode(context, twin, "old");
      await playPod(agent, "new", { spec: { restartPolicy: "OnFailure" } });
      await reportTwin(twin, "new", "Succeeded", { terminated: { exitCode: 0 } });
      await former.home.waitFor("pods", "new", inPhase("Succeeded"));

      await agent.restart(mapping(next, "1h"));
      // It needs nothing that its own namespace has, and must not be given the former one's Secret.
      const usesKey = { container: { envFrom: [{ secretRef: { name: "key" } }] } };
      await next.home.create(agent.pod("early", { ...usesKey, spec: { automountServiceAccountToken: false } }));
      await waitsItsTurn("early");
      await next.home.delete("pods", "early", { gracePeriodSeconds: 0 });

      await agent.restart(mapping(next, "1s"));
      await twin.waitFor("pods", "old", ({ metadata }) => !!metadata.deletionTimestamp);
      // A finished pod would keep its twin, and so the name.
      await twin.waitForDeletion("pods", "new");
      await next.home.create(agent.pod("new"));
      await waitsItsTurn("new");
      expect(await twin.get("secrets", "key")).toBeDefined();
      expect((await twin.get("configmaps", "settings")).data).toEqual({ from: "former" });

      await twin.delete("pods", "old", { gracePeriodSeconds: 0 });
      await twin.waitForDeletion("secrets", "key");
      await twin.waitFor("configmaps", "settings", ({ data }) => data.from === "next");
      await playRunning({ home: next.home, twin }, "new");
      expect(await twin.get("secrets", "backup")).toBeDefined();
      expect((await former.home.get("pods", "new")).status.phase).toBe("Succeeded");
    },
  );

  test("from its provider reports that, lets tolerations decide, and adopts the same twins", async (context) => {
    const timers = ["--provider-down-after=3s", "--node-ping-interval=1s", "--node-lease-duration=20s"];
    // Kubernetes evicts nothing while no node is Ready, and slows down in a zone where other tests' nodes are not.
    const zone = `--node-extra-labels=topology.kubernetes.io/zone=${uniqueName("zone")}`;
    const [agent] = await Promise.all([
      startAgent(context, { flags: [...unplacedTwins, ...timers, zone], cuttable: true }),
      startAgent(context, { flags: [zone] }),
    ]);
    const { home, twin } = agent;
    const tolerating = (tolerationSeconds?: number) => ({
      spec: {
        tolerations: [
          { key: "node.kubernetes.io/not-ready", operator: "Exists", effect: "NoExecute", tolerationSeconds },
        ],
      },
    });
    const [patient] = await Promise.all([
      playPod(agent, "patient", tolerating()),
      playPod(agent, "hasty", tolerating(1)),
    ]);

    agent.links.provider.cut();
    const node = await consumer.waitFor(
      "nodes",
      agent.nodeName,
      (node) => conditionOf(node, "Ready").status === "False",
    );
    expect(conditionOf(node, "Ready").message).toContain("the provider cannot be reached");
    await home.waitFor("pods", "patient", (pod) => conditionOf(pod, "Ready").reason === "ProviderUnreachable");
    await renewals(agent, 1);
    await home.waitFor("pods", "hasty", (pod) => !!pod.metadata.deletionTimestamp);

    agent.links.provider.restore();
    expect((await home.waitFor("pods", "patient", isReady)).metadata.deletionTimestamp).toBeUndefined();
    expect(await uidOf(twin, "patient")).toBe(patient.metadata.uid);
    await home.waitForDeletion("pods", "hasty");
    expect(await uidOf(twin, "hasty")).toBeUndefined();
  });
});
