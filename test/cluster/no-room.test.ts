import { describe, expect, test, type TestContext } from "vitest";
import { pods } from "../../src/kube/resources.ts";
import { startFarm, type Farm, type FarmOptions } from "../support/farm.ts";
import {
  aDeployment,
  aPod,
  aPodTemplate,
  aStatefulSet,
  conditionOf,
  eventually,
  isReady,
  usePrivateBed,
} from "../support/index.ts";
import { narrowProviderRole } from "../support/narrow-roles.ts";
import { observe } from "../support/observe.ts";
import { waitForEvent } from "../support/stage.ts";

const clusters = usePrivateBed({ shape: "simulated", homeNode: true });
const reason = "NoRoomOnProvider";
/** It fits the virtual node, and not the provider's one machine. */
const large = { resources: { requests: { cpu: "2" } } };

function startSmallFarm(context: TestContext, options: Partial<FarmOptions> = {}) {
  const flags = ["--unschedulable-timeout=2s", "--capacity=cpu=64"];
  return startFarm(context, clusters, { machines: { small: { allocatable: { cpu: "1" } } }, flags, ...options });
}

const bursting = (farm: Farm, spec = {}) => farm.among([farm.nodeName(), "home"], spec);
const isClosed = ({ spec }) => spec.taints.some(({ key }) => key === "twinlet.dev/replacing-pods");
const runsOn = (farm: Farm, app: string, nodes: string[]) =>
  eventually(async () =>
    expect((await farm.podsOf(app)).map((pod) => isReady(pod) && pod.spec.nodeName).sort()).toEqual(nodes),
  );

/** The last state of each pod that an app has had, by UID. */
async function history(context: TestContext, farm: Farm, app: string) {
  const watch = await observe(clusters.consumer, pods, `app=${app}`);
  context.onTestFinished(watch.stop);
  const seen = new Map();
  watch.follow((all) =>
    all.forEach((pod) => pod.metadata.namespace === farm.home.namespace && seen.set(pod.metadata.uid, pod)),
  );
  return seen;
}

describe.concurrent("--unschedulable-timeout", () => {
  test("brings a Deployment home whole, opens the node again, and lets it burst out later", async (context) => {
    const farm = await startSmallFarm(context);
    const seen = await history(context, farm, "web");
    await farm.home.create(aDeployment("web", 3, { container: large, spec: bursting(farm) }));
    await runsOn(farm, "web", ["home", "home", "home"]);
    const handedBack = [...seen.values()].filter(({ spec }) => spec.nodeName === farm.nodeName());
    expect([seen.size, handedBack.length]).toEqual([6, 3]);
    for (const pod of handedBack) {
      const message = expect.stringContaining("Insufficient cpu");
      expect(conditionOf(pod, "DisruptionTarget")).toMatchObject({ status: "True", reason, message });
    }
    expect(await farm.twin.list("pods")).toEqual([]);

    await farm.run("small");
    await farm.addMachine("grown");
    await farm.home.patch("deployments", "web", { spec: { replicas: 5 } });
    await runsOn(farm, "web", ["home", "home", "home", farm.nodeName(), farm.nodeName()]);
  });

  test("uses up no retry of a Job whose pod a quota refuses", async (context) => {
    const farm = await startSmallFarm(context, { quota: { pods: "0" } });
    const template = aPodTemplate({ labels: { app: "once" }, spec: bursting(farm, { restartPolicy: "Never" }) });
    const onExitCodes = { operator: "NotIn", values: [0] };
    const seen = await history(context, farm, "once");
    await farm.home.create({
      apiVersion: "batch/v1",
      kind: "Job",
      metadata: { name: "once" },
      spec: { backoffLimit: 0, template, podFailurePolicy: { rules: [{ action: "FailJob", onExitCodes }] } },
    });
    // A Job gets an interim condition before its pods are counted.
    const endOf = (job) => job.status.conditions?.find(({ type }) => type === "Complete" || type === "Failed")?.type;
    const job = await farm.home.waitFor("jobs", "once", (each) => !!endOf(each));
    expect([endOf(job), job.status.succeeded, job.status.failed]).toEqual(["Complete", 1, undefined]);
    const [first, second] = seen.values();
    expect([first.status.reason, second.spec.nodeName]).toEqual([reason, "home"]);
    expect(conditionOf(first, "DisruptionTarget").message).toContain("exceeded quota");
    expect(first.status.containerStatuses[0].state.terminated).toBeUndefined();
  });

  test("with several pools, a replacement comes home first, and tries another pool only if it cannot", async (context) => {
    const small = (pool: string) => ({ labels: { pool }, allocatable: { cpu: "1" } });
    const capacity = { cpu: 64 };
    const farm = await startSmallFarm(context, {
      machines: { a: small("a"), b: small("b"), c: { labels: { pool: "c" } } },
      config: { pools: { a: { capacity }, b: { capacity }, c: { capacity } } },
      flags: ["--unschedulable-timeout=2s", "--capacity=cpu=64", "--node-per-label=pool"],
    });
    const [a, b, c] = await Promise.all(["a", "b", "c"].map(async (pool) => (await farm.openNode(pool)).metadata.name));
    const seen = await history(context, farm, "web");
    const spec = farm.among([a, b, "home"]);
    const { preferredDuringSchedulingIgnoredDuringExecution: preferred } = spec.affinity.nodeAffinity;
    preferred[0].preference.matchExpressions[0].values.push(b);
    await farm.home.create(aDeployment("web", 1, { container: large, spec }));
    await runsOn(farm, "web", ["home"]);
    expect(seen.size).toBe(2);

    await Promise.all(
      ["a", "c"].map((pool) => clusters.consumer.waitFor("nodes", farm.nodeName(pool), (node) => !isClosed(node))),
    );
    await farm.home.create(aDeployment("far", 1, { container: large, spec: farm.among([a, c]) }));
    await runsOn(farm, "far", [c]);
  });

  test("hands back a pod whose tokens a quota on Secrets refuses", async (context) => {
    const farm = await startSmallFarm(context, { machines: {}, quota: { secrets: "0" }, start: false });
    // Simulated nodes would start the twin with no Secret, so its scheduler is held off.
    farm.configure({
      sync: { toHost: { pods: { patches: [{ path: "spec.schedulerName", expression: '"nobody"' }] } } },
    });
    await farm.start();
    const seen = await history(context, farm, "web");
    await farm.home.create(aDeployment("web", 1, { spec: bursting(farm) }));
    await runsOn(farm, "web", ["home"]);
    expect(conditionOf([...seen.values()][0], "DisruptionTarget").message).toContain("exceeded quota");
  });

  test("hands back a StatefulSet's pod only once its twin is gone, across a crash", async (context) => {
    const farm = await startSmallFarm(context, { flags: ["--capacity=cpu=64"] });
    await farm.home.create(aStatefulSet("db", { container: large, spec: bursting(farm) }));
    await farm.twin.waitFor("pods", "db-0", (twin) => conditionOf(twin, "PodScheduled")?.reason === "Unschedulable");
    const { metadata } = await farm.home.get("pods", "db-0");
    await farm.agent.stop();
    await narrowProviderRole(farm.agent, { pods: ["delete"] });
    const may = (verb: string) => farm.twin.tryKubectl(["auth", "can-i", verb, "pods", `--as=${farm.agent.user}`]);
    await eventually(async () => (await may("delete")).code === 1);

    await farm.start(["--unschedulable-timeout=1s", "--capacity=cpu=64"]);
    const waiting = await farm.home.waitFor(
      "pods",
      "db-0",
      ({ status }) => !!status.message?.includes("cannot delete"),
    );
    expect([waiting.metadata.uid, waiting.status.phase]).toEqual([metadata.uid, "Pending"]);
    expect(conditionOf(waiting, "twinlet.dev/HandingBack").reason).toBe(reason);
    // A pod that cannot leave yet does not keep the node closed.
    await clusters.consumer.waitFor("nodes", farm.nodeName(), (node) => !isClosed(node));

    await farm.agent.kill();
    await narrowProviderRole(farm.agent, {});
    await farm.start(["--unschedulable-timeout=1h", "--capacity=cpu=64"]);
    await runsOn(farm, "db", ["home"]);
  });

  test("leaves a bare pod, and a replacement that no other node takes, with their reason", async (context) => {
    const farm = await startSmallFarm(context);
    const seen = await history(context, farm, "stuck");
    await farm.home.create(aPod("bare", { container: large, spec: bursting(farm) }));
    await farm.home.create(aDeployment("stuck", 1, { container: large, node: farm.nodeName() }));
    await farm.home.create(
      aDeployment("named", 1, { container: large, spec: { ...bursting(farm), nodeName: farm.nodeName() } }),
    );
    const named = await eventually(async () => (await farm.podsOf("named")).length === 1).then(() =>
      farm.podsOf("named"),
    );
    await eventually(() => [...seen.values()].filter(({ spec }) => spec.nodeName).length === 2);
    await waitForEvent(farm.home, [...seen.values()][0].metadata.name, reason);

    // A pod that comes later and is handed back shows that all their timeouts have passed.
    await farm.home.create(aDeployment("later", 1, { container: large, spec: bursting(farm) }));
    await runsOn(farm, "later", ["home"]);
    await clusters.consumer.waitFor("nodes", farm.nodeName(), (node) => !isClosed(node));
    expect(seen.size).toBe(2);
    expect((await waitForEvent(farm.home, "bare", "WaitingForRoom")).message).toContain("has no controller");
    expect((await farm.podsOf("named"))[0].metadata.uid).toBe(named[0].metadata.uid);
    for (const { status } of [await farm.home.get("pods", "bare"), ...(await farm.podsOf("stuck"))]) {
      const waiting = { reason: "Unschedulable", message: expect.stringContaining("Insufficient cpu") };
      expect(status.containerStatuses[0].state).toEqual({ waiting });
    }
  });
});
