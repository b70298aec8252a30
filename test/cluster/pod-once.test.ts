import { describe, expect, test } from "vitest";
import { aStatefulSet, conditionOf, consumer, eventually, startAgent, uniqueName } from "../support/index.ts";
import { narrowConsumerRole, narrowProviderRole } from "../support/narrow-roles.ts";
import { playRunning, unplacedTwins } from "../support/stage.ts";

describe.concurrent("a StatefulSet's pod", () => {
  test("has a twin that cannot start until the pod records it", async (context) => {
    const agent = await startAgent(context, { flags: unplacedTwins, start: false });
    const { home, twin, nodeName: node } = agent;
    const role = uniqueName("no-status");
    context.onTestFinished(() => consumer.delete("clusterroles", role));
    await narrowConsumerRole(agent, role, { "pods/status": ["update", "patch"] });
    await agent.start();
    await home.create(aStatefulSet("token", { node }));
    await home.create(aStatefulSet("plain", { node, spec: { automountServiceAccountToken: false } }));

    await eventually(async () => {
      const writes = await consumer.audit(agent.user, { writes: true, resource: "pods" });
      return ["token-0", "plain-0"].every(
        (name) => writes.filter(({ objectRef }) => objectRef.name === name).length > 2,
      );
    });
    expect(await twin.list("secrets")).toEqual([]);
    expect((await twin.get("pods", "plain-0")).spec.schedulingGates).toHaveLength(1);

    await narrowConsumerRole(agent, role, {});
    await eventually(async () => expect(await twin.list("secrets")).toHaveLength(1));
    await twin.waitFor("pods", "plain-0", ({ spec }) => !spec.schedulingGates);
  });

  test("waits for a running twin that an earlier release did not record, wherever that is", async (context) => {
    const agent = await startAgent(context, { direct: false, start: false, namespaces: 4 });
    const [unlisted, unmapped, remapped, spare] = agent.namespaces;
    const pairs = [unlisted, unmapped, remapped];
    const mapping = (...mapped) => ({
      flags: [
        ...unplacedTwins,
        ...mapped.map(({ home, twin }) => `--map=${home.namespace}=${twin.namespace}`),
        `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
        "--twin-patience=1s",
      ],
    });
    await agent.start(mapping(...pairs));
    for (const { home } of pairs) await home.create(aStatefulSet("db", { node: agent.nodeName }));
    await Promise.all(pairs.map((pair) => playRunning(pair, "db-0")));
    await agent.stop();

    // This is what that release leaves when it is killed before its first status write. The finalizer plays a slow stop.
    const uids = new Map();
    for (const pair of pairs) {
      const forget = [
        { op: "remove", path: "/metadata/annotations/twinlet.dev~1twin" },
        { op: "replace", path: "/status", value: { phase: "Pending" } },
      ];
      uids.set(pair, (await pair.home.patch("pods", "db-0/status", forget, "json")).metadata.uid);
      await pair.twin.patch("pods", "db-0", { metadata: { finalizers: ["test.twinlet.dev/keep"] } });
    }
    for (const { home } of [unlisted, unmapped]) await home.delete("pods", "db-0");
    await narrowProviderRole(agent, { pods: ["list", "watch"] });
    await agent.start(mapping(unlisted, { home: remapped.home, twin: spare.twin }));

    for (const pair of pairs) {
      const pod = await pair.home.waitFor("pods", "db-0", (each) => !!conditionOf(each, "Ready"));
      expect(pod.metadata.uid).toBe(uids.get(pair));
      expect(conditionOf(pod, "Ready").message).toContain(`its twin in ${pair.twin.namespace}`);
      await pair.twin.waitFor("pods", "db-0", ({ metadata }) => !!metadata.deletionTimestamp);
    }
    expect(await spare.twin.list("pods")).toEqual([]);
    for (const pair of pairs) expect((await pair.home.get("pods", "db-0")).metadata.uid).toBe(uids.get(pair));

    for (const { twin } of pairs) await twin.patch("pods", "db-0", { metadata: { finalizers: null } });
    await spare.twin.waitFor("pods", "db-0");
    for (const pair of [unlisted, unmapped]) {
      // The successor has never had a twin, so nothing delays its own deletion.
      const isNew = (uid: string) => (pod) => pod.metadata.uid !== uid && pod.status.reason === "OffloadingBackOff";
      const { metadata } = await pair.home.waitFor("pods", "db-0", isNew(uids.get(pair)));
      await pair.home.delete("pods", "db-0");
      await pair.home.waitFor("pods", "db-0", isNew(metadata.uid));
    }
  });
});
