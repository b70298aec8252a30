import { describe, expect, test } from "vitest";
import { pods } from "../../src/kube/resources.ts";
import { gpuTaint, startFarm, unlikeMachines, type Farm } from "../support/farm.ts";
import {
  aDeployment,
  aPod,
  conditionOf,
  eventually,
  isReady,
  twinlet,
  usePrivateBed,
  virtualNodeToleration,
} from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { openWatches } from "../support/watches.ts";

const clusters = usePrivateBed({ shape: "simulated", homeNode: true });
const flags = ["--node-per-label=pool"];
const arch = "kubernetes.io/arch";

async function poolsOf(farm: Farm) {
  const nodes = await clusters.consumer.list("nodes", { labelSelector: `twinlet.dev/kept-by=${farm.nodeName()}` });
  return nodes.map(({ metadata }) => metadata.name.slice(farm.nodeName().length + 1)).sort();
}

const shows = (farm: Farm, ...pools: string[]) => eventually(async () => expect(await poolsOf(farm)).toEqual(pools));
const remove = (name: string) =>
  twinlet([
    "remove",
    name,
    `--home-kubeconfig=${clusters.consumer.kubeconfig}`,
    `--foreign-kubeconfig=${clusters.provider.kubeconfig}`,
  ]);

describe.concurrent("--node-per-label", () => {
  test("shows each pool with its labels and size, and runs its pods there", async (context) => {
    const quota = { "requests.nvidia.com/gpu": "2", pods: "150" };
    const farm = await startFarm(context, clusters, { machines: unlikeMachines, readsNodes: true, flags, quota });
    await shows(farm, "arm", "cpu", "gpu-a100");
    const [arm, cpu, gpu] = await Promise.all(["arm", "cpu", "gpu-a100"].map((pool) => farm.openNode(pool)));
    expect([arm.metadata.labels[arch], arm.status.nodeInfo.architecture]).toEqual(["arm64", "arm64"]);
    expect(cpu.metadata.labels).toMatchObject({ pool: "cpu", "example.com/disk": "ssd", [arch]: "amd64" });
    expect(cpu.metadata.labels.rack).toBeUndefined();
    expect(cpu.status.capacity).toMatchObject({ cpu: "16", memory: "64Gi", pods: "150" });
    expect(cpu.status.capacity["nvidia.com/gpu"]).toBeUndefined();
    expect(gpu.status.capacity).toMatchObject({ cpu: "8", "nvidia.com/gpu": "2", pods: "110" });

    const env = [{ name: "NODE", valueFrom: { fieldRef: { fieldPath: "spec.nodeName" } } }];
    const container = { env, resources: { limits: { "nvidia.com/gpu": "1" } } };
    const nodeSelector = { model: "a100", farm: farm.nodeName() };
    await farm.home.create(aPod("train", { container, spec: { nodeSelector, tolerations: [virtualNodeToleration] } }));
    await farm.home.waitFor("pods", "train", isReady);
    const { spec } = await farm.twin.get("pods", "train");
    expect(spec.nodeName).toBe(farm.machine("gpu"));
    expect(spec.tolerations).toContainEqual({ ...gpuTaint, operator: "Equal" });
    expect(spec.containers[0].env).toContainEqual({ name: "NODE", value: farm.nodeName("gpu-a100") });
    // Larger than the agent's own node.
    const large = { container: { resources: { requests: { cpu: "100" } } } };
    expect((await farm.run("large", large, "arm")).spec.nodeName).toBe(farm.machine("arm"));

    const listed = async (pool?: string) =>
      (await clusters.consumer.get("nodes", `${farm.nodeName(pool)}/proxy/pods`)).items.map(
        ({ metadata }) => metadata.name,
      );
    expect([await listed(), await listed("arm"), await listed("gpu-a100")]).toEqual([[], ["large"], ["train"]]);

    const refusal = await remove(farm.nodeName("arm"));
    expect([refusal.code, refusal.stderr]).toEqual([
      2,
      expect.stringContaining(`shows a pool of node ${farm.nodeName()}`),
    ]);
    expect(await remove(farm.nodeName())).toMatchObject({ code: 0 });
    expect([await poolsOf(farm), await farm.twin.list("pods"), await farm.home.list("pods")]).toEqual([[], [], []]);
  });

  test("follows pools live, with no more watches, and keeps one that has scaled to zero", async (context) => {
    const farm = await startFarm(context, clusters, {
      machines: { a: { labels: { pool: "a" } } },
      readsNodes: true,
      flags,
    });
    const { consumer, provider } = clusters;
    const watches = async () =>
      (await Promise.all([consumer, provider].map((each) => openWatches(each, farm.agent.user)))).flat();
    const kindsWatched = async () =>
      (await watches())
        .map(({ objectRef }) => objectRef.resource)
        .filter((kind) => /^(pods|nodes)$/.test(kind))
        .sort((a, b) => a.localeCompare(b));
    await farm.run("first", {}, "a");
    await Promise.all(["b", "c"].map((pool) => farm.addMachine(pool, { labels: { pool }, taints: [gpuTaint] })));
    await farm.run("second", {}, "b");
    await eventually(async () => expect(await kindsWatched()).toEqual(["nodes", "nodes", "pods", "pods"]));

    await provider.delete("nodes", farm.machine("c"));
    await farm.agent.kill();
    await farm.start();
    await farm.home.create(aPod("wakes", { node: farm.nodeName("c") }));
    const waiting = await farm.twin.waitFor(
      "pods",
      "wakes",
      (twin) => conditionOf(twin, "PodScheduled")?.reason === "Unschedulable",
    );
    expect(waiting.spec.nodeSelector.pool).toBe("c");
    await farm.addMachine("c2", { labels: { pool: "c" }, taints: [gpuTaint] });
    await farm.home.waitFor("pods", "wakes", isReady);

    // A pool whose machine has joined another has gone, and its node follows its last pod.
    const { metadata } = await farm.twin.get("pods", "second");
    await provider.patch("nodes", farm.machine("b"), { metadata: { labels: { pool: "a" } } });
    await consumer.waitFor("nodes", farm.nodeName("b"), ({ spec }) =>
      spec.taints.some(({ key }) => key === "twinlet.dev/pool-gone"),
    );
    expect((await farm.twin.get("pods", "second")).metadata).toMatchObject({ uid: metadata.uid });
    await farm.home.delete("pods", "second");
    await shows(farm, "a", "c");

    // The Node of a pool that has machines is registered again, and that of an empty one is not.
    await farm.home.delete("pods", "wakes");
    await farm.home.waitForDeletion("pods", "wakes");
    await farm.agent.stop();
    await provider.delete("nodes", farm.machine("c2"));
    await farm.start();
    for (const pool of ["c", "a"]) await consumer.delete("nodes", farm.nodeName(pool));
    await consumer.waitFor("nodes", farm.nodeName(), (node) =>
      expect(JSON.parse(node.metadata.annotations["twinlet.dev/agent"]).poolNodes).toEqual([farm.nodeName("a")]),
    );
    await shows(farm, "a");
  });

  test("a restart stops no twin, even without the flag, and a cordon closes every pool", async (context) => {
    const farm = await startFarm(context, clusters, { machines: unlikeMachines, readsNodes: true, flags });
    const { metadata } = await farm.run("kept", {}, "cpu");
    await clusters.consumer.patch("nodes", farm.nodeName(), { spec: { unschedulable: true } });
    await clusters.consumer.waitFor("nodes", farm.nodeName("arm"), ({ spec }) =>
      spec.taints.some(({ key }) => key === "twinlet.dev/agent-cordoned"),
    );
    await clusters.consumer.patch("nodes", farm.nodeName(), { spec: { unschedulable: null } });

    await farm.agent.kill();
    await clusters.consumer.delete("nodes", farm.nodeName("cpu"));
    await farm.start();
    await farm.run("later", {}, "cpu");
    await farm.agent.stop();
    await farm.start([]);
    await shows(farm, "cpu");
    const after = await farm.twin.get("pods", "kept");
    expect([after.metadata.uid, after.metadata.deletionTimestamp]).toEqual([metadata.uid, undefined]);
  });

  test("a pool that has scaled to zero outlasts the deletion of the agent's own Node", async (context) => {
    const machines = Object.fromEntries(["a", "b"].map((pool) => [pool, { labels: { pool } }]));
    const farm = await startFarm(context, clusters, { machines, readsNodes: true, flags });
    const { consumer, provider } = clusters;
    await farm.openNode("a");
    const { metadata } = await farm.openNode("b");
    await farm.agent.stop();
    await provider.delete("nodes", farm.machine("b"));
    await farm.start();
    await farm.run("started", {}, "a");

    // The garbage collector races the agent, so the test holds the own Node and deletes the pool's in its place.
    await consumer.patch("nodes", farm.nodeName(), { metadata: { finalizers: ["example.com/hold"] } });
    for (const pool of [undefined, "b"]) await consumer.delete("nodes", farm.nodeName(pool));
    await consumer.waitFor("nodes", farm.nodeName("b"), (node) => node.metadata.uid !== metadata.uid);
    const former = await consumer.patch("nodes", farm.nodeName(), { metadata: { finalizers: null } });
    await consumer.waitFor(
      "nodes",
      farm.nodeName("b"),
      (node) => node.metadata.ownerReferences[0].uid !== former.metadata.uid,
    );
  });

  test("the pools together never get more twins than the agent's size, and the rest go back to the scheduler", async (context) => {
    const machines = Object.fromEntries(["a", "b", "c"].map((pool) => [pool, { labels: { pool } }]));
    const farm = await startFarm(context, clusters, {
      machines,
      readsNodes: true,
      flags: [...flags, "--capacity=cpu=4"],
    });
    const nodes = await Promise.all(["a", "b", "c"].map(async (pool) => (await farm.openNode(pool)).metadata.name));
    const watch = await observe(clusters.provider, pods, `offloading.liqo.io/nodename=${farm.nodeName()}`);
    context.onTestFinished(watch.stop);
    let most = 0;
    watch.follow((twins) => (most = Math.max(most, twins.length)));

    const container = { resources: { requests: { cpu: "1" } } };
    await farm.home.create(aDeployment("burst", 12, { container, spec: farm.among(nodes) }));
    await eventually(async () => {
      const all = await farm.podsOf("burst");
      const refused = all.filter((pod) => conditionOf(pod, "PodScheduled")?.message?.includes("Insufficient cpu"));
      expect([all.length, all.filter(isReady).length, refused.length]).toEqual([12, 4, 8]);
    });
    expect(most).toBe(4);

    await farm.home.delete("deployments", "burst");
    for (const name of nodes)
      await clusters.consumer.waitFor("nodes", name, ({ status }) => status.allocatable.cpu === "4");
  });

  test("without the right to read nodes, says so, and shows the pools that the configuration declares", async (context) => {
    const farm = await startFarm(context, clusters, { machines: unlikeMachines, flags });
    await farm.warns("twinlet invite --read-nodes");
    const gpu = { labels: { model: "a100" }, taints: [gpuTaint], capacity: { cpu: 8, "nvidia.com/gpu": 4 } };
    farm.configure({ pools: { GPU_A100: gpu, arm: { labels: { [arch]: "arm64" } } } });
    expect((await farm.openNode("gpu-a100")).status.capacity).toMatchObject({ cpu: "8", "nvidia.com/gpu": "4" });
    const twin = await farm.run("train", { spec: { nodeSelector: { model: "a100" } } }, "gpu-a100");
    expect(twin.spec.nodeName).toBe(farm.machine("gpu"));

    farm.configure({ pools: { GPU_A100: { ...gpu, taints: [{ key: "x" }] } } });
    await farm.warns("pools.GPU_A100.taints[0].effect is missing");
    expect(await poolsOf(farm)).toEqual(["arm", "gpu-a100"]);
    farm.configure({ pools: { GPU_A100: {} } });
    await shows(farm, "gpu-a100");
    await clusters.consumer.waitFor("nodes", farm.nodeName("gpu-a100"), ({ metadata, spec, status }) => {
      const left = [
        metadata.labels.model,
        status.capacity["nvidia.com/gpu"],
        spec.taints.find(({ key }) => key === gpuTaint.key),
      ];
      expect(left).toEqual([undefined, undefined, undefined]);
    });
  });

  test("names a label that no node has, and values that make no name, while the other pools work", async (context) => {
    const farm = await startFarm(context, clusters, {
      machines: { plain: {} },
      readsNodes: true,
      flags: ["--node-per-label=shelf"],
    });
    await farm.warns("no node of the provider has the label shelf");
    const taken = farm.nodeName("taken");
    await clusters.consumer.create({ apiVersion: "v1", kind: "Node", metadata: { name: taken } });
    await farm.addMachine("first", { labels: { shelf: "top" } });
    await shows(farm, "top");
    await Promise.all(
      ["TOP", "a..b", "taken"].map((shelf, index) => farm.addMachine(`m${index}`, { labels: { shelf } })),
    );
    await farm.warns(
      `the pool shelf=TOP gets no node, because the pool shelf=top has the name ${farm.nodeName("top")}`,
    );
    await farm.warns(`"${farm.nodeName("a..b")}" is not a valid name`);
    await farm.warns(`another Node has the name ${taken}`);
    expect((await farm.run("works", {}, "top")).spec.nodeName).toBe(farm.machine("first"));
    expect((await clusters.consumer.get("nodes", taken)).metadata.labels).toBeUndefined();
  });
});
