import { describe, expect, test } from "vitest";
import { renewals } from "../support/heartbeats.ts";
import {
  aContainer,
  aDeployment,
  aPod,
  aPodTemplate,
  conditionOf,
  containerTest,
  eventually,
  eventuallyFinds,
  isReady,
  provider,
  useAgent,
} from "../support/index.ts";
import {
  bindToDeadNode,
  inPhase,
  playPod,
  playRunning,
  reportTwin,
  unplacedTwin,
  unplacedTwins,
  waitForEvent,
} from "../support/stage.ts";

describe.concurrent("a pod whose kubelet the test plays", () => {
  const agent = useAgent({
    namespaces: 2,
    flags: [...unplacedTwins, "--twin-patience=2s", "--node-lease-duration=4s"],
  });
  const { home, twin } = agent;
  const hold = (name: string, on = true) =>
    twin.patch("pods", name, { metadata: { finalizers: on ? ["test.twinlet.dev/keep"] : null } });
  const refusal = (cluster, name: string) =>
    cluster.waitFor("pods", name, (pod) => pod.status.reason === "OffloadingBackOff");

  test("says why the provider cannot schedule it, and can be deleted", async () => {
    await home.create(agent.pod("unplaced"));
    const { status } = await home.waitFor(
      "pods",
      "unplaced",
      (pod) => pod.status.containerStatuses?.[0].state.waiting.reason === "Unschedulable",
    );
    expect(status.containerStatuses[0].state.waiting.message).toMatch(/^on the provider: .*selector/);
    await home.delete("pods", "unplaced");
    await home.waitForDeletion("pods", "unplaced");
    expect(await twin.get("pods", "unplaced")).toBeUndefined();
  });

  test("meets its deadline although the provider never schedules it", async () => {
    await home.create(agent.pod("deadline", { spec: { activeDeadlineSeconds: 2 } }));
    const pod = await home.waitFor("pods", "deadline", inPhase("Failed"));
    expect(pod.status.reason).toBe("DeadlineExceeded");
    expect(conditionOf(pod, "DisruptionTarget")).toBeUndefined();
    await twin.waitForDeletion("pods", "deadline");
  });

  test("has exactly its own twin after being replaced twenty times", async () => {
    let pod;
    for (let round = 0; round < 20; round++) {
      await home.delete("pods", "same", { gracePeriodSeconds: 0 });
      pod = await home.create(agent.pod("same", { spec: { nodeName: agent.nodeName } }));
      if (round % 4 === 0) await twin.waitFor("pods", "same");
    }
    await twin.waitFor(
      "pods",
      "same",
      ({ metadata }) => metadata.annotations["twinlet.dev/source-uid"] === pod.metadata.uid,
    );
    await playRunning(agent, "same");
    expect((await home.get("pods", "same")).status.containerStatuses[0].restartCount).toBe(0);
  });

  test("is replaced by its Deployment when its twin hangs in Terminating", async () => {
    await home.create(aDeployment("web", 1, { node: agent.nodeName }));
    const twins = () => twin.list("pods", { labelSelector: "app=web" });
    const { name } = (await eventuallyFinds(async () => (await twins())[0])).metadata;
    await playRunning(agent, name);
    await hold(name);
    await twin.delete("pods", name);
    const failed = await home.waitFor("pods", name, inPhase("Failed"));
    expect(failed.status.reason).toBe("TwinUnresponsive");
    await eventually(async () => expect(await twins()).toHaveLength(2));
    await hold(name, false);
  });

  test("of a StatefulSet is not Ready, and waits, until its twin's end is confirmed", async () => {
    const labels = { app: "db" };
    const spec = { selector: { matchLabels: labels }, template: aPodTemplate({ node: agent.nodeName, labels }) };
    await home.create({ apiVersion: "apps/v1", kind: "StatefulSet", metadata: { name: "db" }, spec });
    await Promise.all([playRunning(agent, "db-0"), playPod(agent, "impatient")]);
    for (const name of ["db-0", "impatient"]) {
      await hold(name);
      await twin.delete("pods", name);
    }
    await home.waitFor("pods", "db-0", (pod) => !isReady(pod));
    await home.waitFor("pods", "impatient", inPhase("Failed"));
    const waiting = await home.get("pods", "db-0");
    expect(waiting.status.phase).toBe("Running");
    expect(conditionOf(waiting, "Ready")).toMatchObject({ status: "False", reason: "TwinEvicted" });

    await Promise.all([hold("db-0", false), hold("impatient", false)]);
    await playRunning(agent, "db-0");
    const back = await home.get("pods", "db-0");
    expect([back.metadata.uid, back.status.containerStatuses[0].restartCount]).toEqual([waiting.metadata.uid, 1]);
  });

  test("fails when the provider's kubelet evicts it, under any restart policy", async () => {
    await playPod(agent, "pressure");
    await twin.patch("pods", "pressure/status", {
      status: { phase: "Failed", reason: "Evicted", message: "low on memory" },
    });
    const { status } = await home.waitFor("pods", "pressure", inPhase("Failed"));
    expect(status).toMatchObject({ reason: "Evicted", message: "low on memory" });
  });

  test("passes on edits, and leaves the provider's own changes alone", async () => {
    await playPod(agent, "edited", { labels: { keep: "a", drop: "a" } });
    await twin.patch("pods", "edited", { metadata: { labels: { keep: "theirs", added: "theirs" } } });
    const toleration = { key: "later", operator: "Exists" };
    await home.patch(
      "pods",
      "edited",
      [
        { op: "remove", path: "/metadata/labels/drop" },
        { op: "add", path: "/metadata/labels/new", value: "b" },
        { op: "add", path: "/metadata/annotations/note", value: "b" },
        { op: "replace", path: "/spec/containers/0/image", value: "app:2" },
        { op: "add", path: "/spec/tolerations/-", value: toleration },
        { op: "add", path: "/spec/activeDeadlineSeconds", value: 9000 },
      ],
      "json",
    );
    const { metadata, spec } = await twin.waitFor("pods", "edited", (pod) => !!pod.spec.activeDeadlineSeconds);
    expect(metadata).toMatchObject({
      labels: { keep: "theirs", added: "theirs", new: "b" },
      annotations: { note: "b" },
    });
    expect(metadata.labels).not.toHaveProperty("drop");
    expect(spec).toMatchObject({ containers: [{ image: "app:2" }], activeDeadlineSeconds: 9000 });
    expect(spec.tolerations).toContainEqual(toleration);
  });

  test.for(["labels", "annotations"])("keeps a twin that has lost all its %s", async (field) => {
    const name = `no-${field}`;
    const before = await playPod(agent, name, { labels: { app: name }, spec: { restartPolicy: "Never" } });
    await twin.patch("pods", name, { metadata: { [field]: null } });
    const { metadata } = await twin.waitFor("pods", name, (pod) => !!pod.metadata[field]);
    expect(metadata).toMatchObject({ uid: before.metadata.uid, labels: before.metadata.labels });
    await reportTwin(twin, name, "Succeeded", { terminated: { exitCode: 0 } });
    await home.waitFor("pods", name, inPhase("Succeeded"));
  });

  test("leaves the provider's own pod of its name alone, and says so", async () => {
    await twin.create(aPod("taken", { spec: { nodeSelector: { nowhere: "true" } } }));
    const { metadata } = await unplacedTwin(twin, "taken");
    await home.create(agent.pod("taken"));
    expect((await refusal(home, "taken")).status.message).toContain("is not this node's");
    await home.delete("pods", "taken");
    await home.waitForDeletion("pods", "taken");
    expect((await twin.get("pods", "taken")).metadata).toEqual(metadata);
  });

  test("shows a refusal, backs off, holds up no other pod, and starts once it is allowed", async () => {
    const pair = agent.namespaces[1];
    const enforce = (level: string) =>
      provider.patch("namespaces", pair.twin.namespace, {
        metadata: { labels: { "pod-security.kubernetes.io/enforce": level } },
      });
    await enforce("baseline");
    await pair.home.create(agent.pod("refused", { spec: { hostPID: true } }));
    expect((await refusal(pair.home, "refused")).status.message).toContain("violates PodSecurity");
    expect((await waitForEvent(pair.home, "refused", "OffloadingBackOff")).message).toContain("hostPID");
    await playPod(agent, "allowed", {}, pair);

    const attempts = async () =>
      (await provider.audit(agent.user, { writes: true, resource: "pods" })).filter(
        ({ objectRef }) => objectRef.name === "refused",
      );
    const before = (await attempts()).length;
    for (let poke = 0; poke < 20; poke++)
      await pair.home.patch("pods", "refused", { metadata: { labels: { poke: `${poke}` } } });
    expect((await attempts()).length - before).toBeLessThan(8);

    await enforce("privileged");
    await playRunning(pair, "refused");
    expect((await pair.home.get("pods", "refused")).status.reason).toBeUndefined();
  });

  test.for(["mapped", "unmapped"])(
    "of a DaemonSet in a namespace that is %s lets rollouts finish, and says that nothing runs",
    async (kind, context) => {
      const space = kind === "mapped" ? home : await home.createNamespace();
      if (space !== home) context.onTestFinished(() => space.deleteNamespace(space.namespace));
      const labels = { app: "daemon" };
      const spec = { tolerations: [{ operator: "Exists" }], hostNetwork: true, initContainers: [aContainer("init")] };
      await space.create({
        apiVersion: "apps/v1",
        kind: "DaemonSet",
        metadata: { name: "daemon" },
        spec: { selector: { matchLabels: labels }, template: aPodTemplate({ node: agent.nodeName, labels, spec }) },
      });
      const daemons = (cluster) => cluster.list("pods", { labelSelector: "app=daemon" });
      await eventually(async () => (await daemons(space)).length > 0);
      await space.patch("daemonsets", "daemon", { spec: { template: { metadata: { labels: { version: "2" } } } } });
      await space.kubectl(["rollout", "status", "daemonset/daemon", "--timeout=60s"]);

      const [pod] = await daemons(space);
      const { name } = pod.metadata;
      expect([pod.metadata.labels.version, pod.status.phase, pod.status.podIP]).toEqual(["2", "Running", undefined]);
      expect((await waitForEvent(space, name, "NotOffloaded")).message).toContain("liqo.io/type=virtual-node");
      if (kind === "mapped") {
        expect(await space.kubectl(["get", "pod", name])).toMatch(/0\/1 +NotOffloaded/);
        for (const args of [
          ["logs", name],
          ["exec", name, "--", "true"],
        ]) {
          expect((await space.tryKubectl(args)).stderr).toContain("Nothing runs for this pod");
        }
      }
      await renewals(agent, 2);
      expect((await daemons(space)).map(({ metadata }) => metadata.resourceVersion)).toEqual([
        pod.metadata.resourceVersion,
      ]);
      expect(await daemons(twin)).toEqual([]);
    },
  );

  containerTest("passes on its grace period, and a shorter one later", async (context) => {
    await playPod(agent, "grace");
    await bindToDeadNode(context, twin, "grace");
    await home.delete("pods", "grace", { gracePeriodSeconds: 600 });
    await twin.waitFor("pods", "grace", ({ metadata }) => metadata.deletionGracePeriodSeconds === 600);
    await home.delete("pods", "grace", { gracePeriodSeconds: 1 });
    await twin.waitFor("pods", "grace", ({ metadata }) => metadata.deletionGracePeriodSeconds === 1);
    await home.waitForDeletion("pods", "grace");
  });
});
