import { describe, expect, test } from "vitest";
import { pods } from "../../src/kube/resources.ts";
import { gpuTaint, startFarm, unlikeMachines } from "../support/farm.ts";
import {
  aDeployment,
  aPod,
  conditionOf,
  eventually,
  eventuallyFails,
  isReady,
  usePrivateBed,
} from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { waitForEvent } from "../support/stage.ts";

const clusters = usePrivateBed({ shape: "simulated", homeNode: true });
const hostname = "kubernetes.io/hostname";
const arch = "kubernetes.io/arch";
const selecting = (app: string) => ({ labelSelector: { matchLabels: { app } } });
const spreadOver = (topologyKey: string, app: string) => ({
  topologySpreadConstraints: [{ topologyKey, maxSkew: 1, whenUnsatisfiable: "DoNotSchedule", ...selecting(app) }],
});
const requiring = (kind: string, term: object) => ({
  affinity: { [kind]: { requiredDuringSchedulingIgnoredDuringExecution: [{ topologyKey: hostname, ...term }] } },
});

describe.concurrent.for([
  { rights: "rights in the twin namespaces", readsNodes: false },
  { rights: "the right to read nodes", readsNodes: true },
])("with $rights", ({ readsNodes }) => {
  const options = { machines: unlikeMachines, readsNodes };

  test("twins run on the architecture that the node shows, though another machine is emptier", async (context) => {
    const farm = await startFarm(context, clusters, options);
    const node = farm.nodeName();
    expect((await farm.agent.node()).metadata.labels[arch]).toBe("amd64");
    const container = { resources: { requests: { cpu: "500m" } } };
    await farm.deploy("asks", 3, { node, container, spec: { nodeSelector: { [arch]: "amd64" } } });
    await farm.deploy("silent", 3, { node, container });
    const used = [...(await farm.machinesOf("asks")), ...(await farm.machinesOf("silent"))];
    expect(new Set(used)).toEqual(new Set(["cpu-1", "cpu-2"]));

    await farm.agent.stop();
    await farm.start([`--node-extra-labels=${arch}=arm64`]);
    await clusters.consumer.waitFor("nodes", node, ({ metadata }) => metadata.labels[arch] === "arm64");
    expect((await farm.run("arm")).spec.nodeName).toBe(farm.machine("arm"));
  });

  test("a rule on a label that only home has keeps no twin waiting, and spread counts usable machines", async (context) => {
    const labels = "--node-extra-labels=example.com/site=east,topology.kubernetes.io/zone=east-1";
    const farm = await startFarm(context, clusters, { ...options, flags: [labels] });
    const node = farm.nodeName();
    const nodeSelector = { "example.com/site": "east", [arch]: "amd64" };
    await farm.deploy("site", 2, { node, spec: { nodeSelector, ...spreadOver("example.com/site", "site") } });
    await farm.deploy("zone", 2, { node, spec: spreadOver("topology.kubernetes.io/zone", "zone") });
    if (!readsNodes) {
      const [{ metadata }] = await farm.podsOf("zone");
      const { message } = await waitForEvent(farm.home, metadata.name, "ConstraintRelaxed");
      expect(message).toContain("topology.kubernetes.io/zone is only a preference");
    }
    // The tainted machines and the arm64 one stay empty, and would otherwise allow one twin on each of the others.
    await farm.deploy("wide", 6, { node, spec: { nodeSelector, ...spreadOver(hostname, "wide") } });
    expect(await farm.machinesOf("wide")).toEqual(["cpu-1", "cpu-1", "cpu-1", "cpu-2", "cpu-2", "cpu-2"]);
  });

  test("pods that must share a host do so on the provider, across namespaces too", async (context) => {
    const farm = await startFarm(context, clusters, { ...options, namespaces: 2 });
    const [, other] = farm.agent.namespaces;
    await clusters.consumer.patch("namespaces", farm.home.namespace, {
      metadata: { labels: { team: farm.nodeName() } },
    });
    const container = { resources: { requests: { cpu: "2" } } };
    const { spec } = await farm.run("first", { labels: { app: "task" }, container });

    const beside = [
      {},
      { namespaces: [farm.home.namespace] },
      { namespaceSelector: { matchLabels: { team: farm.nodeName() } } },
    ];
    for (const [index, scope] of beside.entries()) {
      const { home, twin } = index === 0 ? farm : other;
      await home.create(
        farm.agent.pod(`next-${index}`, { spec: requiring("podAffinity", { ...selecting("task"), ...scope }) }),
      );
      await home.waitFor("pods", `next-${index}`, isReady);
      expect((await twin.get("pods", `next-${index}`)).spec.nodeName).toBe(spec.nodeName);
    }
  });
});

describe.concurrent("the provider's taints", () => {
  test("--remote-tolerations opens a tainted machine, and tolerations of an outage stay at home", async (context) => {
    const flags = [`--remote-tolerations=${gpuTaint.key}=present:NoSchedule`];
    const farm = await startFarm(context, clusters, { machines: { gpu: unlikeMachines.gpu }, flags });
    const outages = ["not-ready", "unreachable"].map((name) => `node.kubernetes.io/${name}`);
    const tolerations = outages.map((key) => ({ key, operator: "Exists", effect: "NoExecute" }));
    const { spec } = await farm.run("patient", { spec: { tolerations } });
    expect(spec.nodeName).toBe(farm.machine("gpu"));
    expect(spec.tolerations.filter(({ key }) => outages.includes(key)).map((each) => each.tolerationSeconds)).toEqual([
      300, 300,
    ]);
  });
});

describe.concurrent("on the provider", () => {
  const machines = { a: {}, b: {} };
  const aBudget = (app: string, spec: object) => ({
    apiVersion: "policy/v1",
    kind: "PodDisruptionBudget",
    metadata: { name: app },
    spec: { selector: { matchLabels: { app } }, ...spec },
  });
  const allows = (twin, name: string, minAvailable: number, evictions: number) =>
    twin.waitFor("poddisruptionbudgets", name, ({ metadata, spec, status }) => {
      expect([status.observedGeneration, spec.minAvailable]).toEqual([metadata.generation, minAvailable]);
      expect(status.disruptionsAllowed).toBe(evictions);
    });

  test("a ReplicaSet adopts no twin, nothing that can be deleted owns one, and the autoscaler is told which may move", async (context) => {
    const farm = await startFarm(context, clusters, { machines });
    await farm.deploy("web", 1, { node: farm.nodeName() });
    const bare = await farm.run("bare");
    const [twin] = await farm.podsOf("web", farm.twin);
    const hints = [twin, bare].map(
      ({ metadata }) => metadata.annotations["cluster-autoscaler.kubernetes.io/safe-to-evict"],
    );
    expect(hints).toEqual(["true", "false"]);

    // As with a twin of an earlier release.
    await farm.twin.patch("pods", "bare", { metadata: { ownerReferences: null } });
    await farm.twin.waitFor("pods", "bare", ({ metadata }) => metadata.ownerReferences?.[0].controller === true);

    await farm.agent.stop();
    await farm.twin.create({ ...aDeployment("web", 1), kind: "ReplicaSet" });
    await farm.twin.waitFor("replicasets", "web", ({ status }) => status.replicas === 1);
    expect(await farm.podsOf("web", farm.twin)).toHaveLength(2);
    await farm.twin.kubectl(["delete", "replicasets,configmaps,secrets", "--all"]);
    // The garbage collector has been at work once the ReplicaSet's own pod is gone.
    await eventually(async () => expect(await farm.podsOf("web", farm.twin)).toHaveLength(1));
    const { metadata } = await farm.twin.get("pods", twin.metadata.name);
    expect([metadata.uid, metadata.deletionTimestamp]).toEqual([twin.metadata.uid, undefined]);
  });

  test.for([
    { form: "maxUnavailable: 1", spec: { maxUnavailable: 1 } },
    { form: "minAvailable: 50%", spec: { minAvailable: "50%" } },
    { form: "maxUnavailable: 50%", spec: { maxUnavailable: "50%" } },
  ])("a budget with $form lets one of two twins be evicted", async ({ spec }, context) => {
    const farm = await startFarm(context, clusters, { machines });
    await farm.deploy("web", 2, { node: farm.nodeName() });
    await farm.home.create(aBudget("web", spec));
    await allows(farm.twin, "web", 1, 1);
    // The evicted twin's successor must not turn Ready.
    for (const name of ["a", "b"])
      await clusters.provider.patch("nodes", farm.machine(name), { spec: { unschedulable: true } });
    const [first, second] = (await farm.podsOf("web")).map(({ metadata }) => metadata.name);
    await farm.twin.evict(first);
    await expect(farm.twin.evict(second)).rejects.toMatchObject({ status: 429 });
    await farm.home.waitFor("poddisruptionbudgets", "web", ({ status }) => status.currentHealthy === 1);
    await expect(farm.twin.evict(second)).rejects.toMatchObject({ status: 429 });

    await farm.home.delete("poddisruptionbudgets", "web");
    await farm.twin.waitForDeletion("poddisruptionbudgets", "web");
  });

  test("kubectl drain needs no --force, and never breaks minAvailable: 5 of 6, two of which are at home", async (context) => {
    const farm = await startFarm(context, clusters, { machines: { a: {} } });
    const labels = { tier: farm.nodeName() };
    await farm.deploy("away", 4, { node: farm.nodeName(), labels });
    await farm.deploy("here", 2, { node: "home", labels });
    await farm.home.create(aBudget("web", { selector: { matchLabels: labels }, minAvailable: 5 }));
    await allows(farm.twin, "web", 3, 1);

    // A replica that is lost at home uses up the budget there too.
    await farm.home.patch("deployments", "here", { spec: { replicas: 1 } });
    await allows(farm.twin, "web", 4, 0);
    const [{ metadata }] = await farm.podsOf("away");
    await eventuallyFails(() => farm.twin.evict(metadata.name), "disruption budget");
    await farm.home.patch("deployments", "here", { spec: { replicas: 2 } });
    await allows(farm.twin, "web", 3, 1);

    await farm.addMachine("b");
    const watch = await observe(clusters.consumer, pods, `tier=${labels.tier}`);
    context.onTestFinished(watch.stop);
    await watch.count(6, isReady);
    const counts = new Set<number>();
    watch.follow((all) => counts.add(all.filter(isReady).length));
    await clusters.provider.kubectl(["drain", farm.machine("a"), "--timeout=150s"]);
    await eventually(async () => expect(await farm.machinesOf("away")).toEqual(["b", "b", "b", "b"]));
    await watch.count(6, isReady);
    expect(Math.min(...counts)).toBe(5);
  });
});

describe.concurrent("a quota", () => {
  test("with a LimitRange's default request fills the node, though no pod requests anything", async (context) => {
    const farm = await startFarm(context, clusters, { machines: { a: {} }, quota: { "requests.cpu": "300m" } });
    const limits = [{ type: "Container", defaultRequest: { cpu: "100m" } }];
    await farm.twin.create({ apiVersion: "v1", kind: "LimitRange", metadata: { name: "usual" }, spec: { limits } });
    await clusters.consumer.waitFor("nodes", farm.nodeName(), ({ status }) => status.allocatable.pods === "3");
    await farm.deploy("web", 3, { node: farm.nodeName() });
    const { status } = await clusters.consumer.waitFor(
      "nodes",
      farm.nodeName(),
      (node) => node.status.allocatable.cpu === "0",
    );
    expect([status.capacity.cpu, status.allocatable.pods]).toEqual(["300m", "3"]);
    await farm.home.create(aPod("fourth", { node: farm.nodeName() }));
    await farm.home.waitFor("pods", "fourth", (pod) =>
      expect(conditionOf(pod, "PodScheduled")?.message).toContain("Too many pods"),
    );
  });

  test("on Secrets allows as many pods as can have tokens", async (context) => {
    const farm = await startFarm(context, clusters, { machines: { a: {} }, quota: { secrets: "2" } });
    expect((await farm.agent.node()).status.allocatable.pods).toBe("2");
  });
});
