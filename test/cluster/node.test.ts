import { describe, expect, test } from "vitest";
import { run } from "../bed/commands.ts";
import { nodeWrites, renewals } from "../support/heartbeats.ts";
import {
  type Agent,
  aPod,
  bed,
  busyboxImage,
  conditionOf,
  consumer,
  containerTest,
  eventually,
  eventuallyFails,
  eventuallyFinds,
  isReady,
  isSkewed,
  startAgent,
  useAgent,
} from "../support/index.ts";

const fastLease = "--node-lease-duration=4s";
const guard = { key: "virtual-node.liqo.io/not-allowed", value: "true", effect: "NoExecute" };
const defaults = { cpu: "4", memory: "8Gi", pods: "110", "ephemeral-storage": "20Gi" };

function hasCapacity(agent: Agent, capacity) {
  return consumer.waitFor("nodes", agent.nodeName, ({ status }) => {
    expect(status.capacity).toEqual(capacity);
    expect(status.allocatable).toEqual(capacity);
  });
}

/** A pod that is admitted before admission's cache has the CPU quota's status is not counted for minutes. */
function quotaInForce({ twin }: Agent) {
  const path = `/api/v1/namespaces/${twin.namespace}/pods?dryRun=All`;
  return eventuallyFails(() => twin.request("POST", path, aPod("probe")), "must specify");
}

describe.concurrent("the Node", () => {
  describe("with no quota", () => {
    const agent = useAgent({
      flags: [
        "--foreign-cluster-id=farm",
        "--node-extra-labels=zone=north",
        "--node-extra-annotations=note=a=b",
        "--remote-pod-cidr=203.0.113.0/24",
        "--remote-pod-cidr-remap=10.71.5.0/24",
      ],
    });

    test("has Liqo's labels, taint and conditions, and the default size", async () => {
      const { metadata, spec, status } = await consumer.waitFor(
        "nodes",
        agent.nodeName,
        ({ spec }) => spec.taints.length === 1,
      );
      expect(metadata.labels).toMatchObject({
        "liqo.io/type": "virtual-node",
        "liqo.io/remote-cluster-id": "farm",
        type: "virtual-kubelet",
        "kubernetes.io/role": "agent",
        "kubernetes.io/hostname": agent.nodeName,
        "kubernetes.io/os": "linux",
        "kubernetes.io/arch": "amd64",
        "node.kubernetes.io/exclude-from-external-load-balancers": "true",
        "alpha.service-controller.kubernetes.io/exclude-balancer": "true",
        "storage.liqo.io/available": "false",
        "kubernetes.azure.com/managed": "false",
        "node.kubernetes.io/exclude-disruption": "true",
        zone: "north",
      });
      expect(metadata.annotations.note).toBe("a=b");
      expect(spec.taints).toEqual([guard]);
      expect(spec.providerID).toBe(`twinlet://${agent.nodeName}`);
      expect(status.conditions.map(({ type, status, reason }) => `${type} ${status} ${reason}`)).toEqual([
        "MemoryPressure False RemoteClusterHasSufficientMemory",
        "DiskPressure False RemoteClusterHasNoDiskPressure",
        "PIDPressure False RemoteClusterHasNoPIDPressure",
        "Ready True KubeletReady",
      ]);
      expect(status.addresses).toEqual([{ type: "InternalIP", address: bed.hostAddress }]);
      expect(status.daemonEndpoints.kubeletEndpoint.Port).toBe(agent.port);
      expect(status.nodeInfo.kubeletVersion).toBe((await consumer.request("GET", "/version")).gitVersion);
      await hasCapacity(agent, defaults);
    });

    test("owns a Lease of 40 seconds", async () => {
      const { metadata, spec } = await consumer.in("kube-node-lease").get("leases", agent.nodeName);
      expect(spec).toMatchObject({ holderIdentity: agent.nodeName, leaseDurationSeconds: 40 });
      expect(metadata.ownerReferences).toMatchObject([{ kind: "Node", uid: (await agent.node()).metadata.uid }]);
    });

    containerTest("runs the first pod that the agent suggests, with its address remapped", async () => {
      const hint = await eventuallyFinds(() =>
        agent.process.lines.filter((line) => line.startsWith("  kubectl ")).at(1),
      );
      const commands = agent.process.lines.filter((line) => line.startsWith("  kubectl "));
      const shell = (line: string) =>
        run([
          "sh",
          "-c",
          line
            .replace("kubectl", consumer.kubectlCommand([]).join(" "))
            .replace(/--image=\S+/, `--image=${busyboxImage}`),
        ]);
      await shell(commands[0]);
      const pod = await agent.home.waitFor("pods", "hello", isReady);
      const twin = await agent.twin.get("pods", "hello");
      expect(pod.status.podIP).toBe(twin.status.podIP.replace(/^203\.0\.113\./, "10.71.5."));
      expect(pod.status.podIPs).toEqual([{ ip: expect.stringMatching(/^10\.71\.5\./) }]);
      expect(await shell(hint)).toMatch(new RegExp(`hello +1/1 +Running .*${agent.nodeName}`));
    });
  });

  test("comes back as it was when it is deleted, also while no agent runs, and takes its Lease along", async (context) => {
    const agent = await startAgent(context, { flags: [fastLease, "--node-extra-labels=zone=north"] });
    const theirs = { key: "theirs", effect: "NoSchedule" };
    await consumer.patch("nodes", agent.nodeName, {
      metadata: { labels: { team: "ml" }, annotations: { note: "kept" } },
      spec: { unschedulable: true, taints: [guard, theirs] },
    });
    await consumer
      .in("default")
      .waitFor("leases", `${agent.nodeName}.node-backup`, ({ metadata }) =>
        JSON.stringify(metadata).includes("theirs"),
      );
    const returnsFrom = async (remove: () => Promise<unknown>) => {
      const { uid } = (await agent.node()).metadata;
      await remove();
      const node = await consumer.waitFor(
        "nodes",
        agent.nodeName,
        (each) => each.metadata.uid !== uid && isReady(each),
      );
      expect(node.metadata.labels).toMatchObject({ zone: "north", team: "ml", "liqo.io/type": "virtual-node" });
      expect(node.metadata.annotations.note).toBe("kept");
      expect(node.spec).toMatchObject({ unschedulable: true, taints: expect.arrayContaining([guard, theirs]) });
      return node;
    };
    await returnsFrom(async () => {
      await agent.kill();
      await consumer.delete("nodes", agent.nodeName);
      await agent.start({ wait: false });
    });
    const after = await returnsFrom(() => consumer.delete("nodes", agent.nodeName));
    expect((await renewals(agent, 2)).metadata.ownerReferences[0].uid).toBe(after.metadata.uid);

    await consumer.in("kube-node-lease").delete("leases", agent.nodeName);
    expect((await renewals(agent, 2)).metadata.ownerReferences[0].uid).toBe(after.metadata.uid);
  });

  test("is not kept unavailable by a cloud's route controller, and declares features with no pings", async (context) => {
    const agent = await startAgent(context, { flags: ["--node-ping-interval=0"] });
    const mark = { type: "NetworkUnavailable", status: "True", reason: "NoRouteCreated" };
    // The controller marks the Node again on each of its rounds.
    for (let round = 0; round < 2; round++) {
      await consumer.patch("nodes", `${agent.nodeName}/status`, { status: { conditions: [mark] } }, "strategic");
      await consumer.waitFor("nodes", agent.nodeName, (node) => conditionOf(node, mark.type).status === "False");
    }
    await agent.home.create(agent.pod("placed"));
    await agent.twin.waitFor("pods", "placed");

    if (isSkewed) return;
    await consumer.waitFor("nodes", agent.nodeName, ({ status }) => status.declaredFeatures?.length > 0);
  });

  test("is sized by --capacity, and is rewritten neither when settled nor by a restart", async (context) => {
    const flags = ["--node-lease-duration=4s", "--capacity=cpu=1.5,memory=1024Mi", "--capacity", "nvidia.com/gpu=2"];
    const agent = await startAgent(context, { flags });
    await hasCapacity(agent, { ...defaults, cpu: "1500m", memory: "1Gi", "nvidia.com/gpu": "2" });
    const since = new Date();
    const theirs = { key: "theirs", effect: "NoSchedule" };
    await consumer.patch("nodes", agent.nodeName, {
      metadata: { labels: { theirs: "1" } },
      spec: { taints: [theirs, guard] },
    });
    await renewals(agent, 2);
    await agent.restart();
    await renewals(agent, 3);
    expect(await nodeWrites(agent, since)).toEqual([]);

    await agent.restart({ flags: ["--capacity=cpu=3", "--node-taint=false"] });
    await hasCapacity(agent, { ...defaults, cpu: "3" });
    const node = await consumer.waitFor("nodes", agent.nodeName, ({ spec }) => expect(spec.taints).toEqual([theirs]));
    expect(node.metadata.labels.theirs).toBe("1");
  });

  test("follows the twin namespace's quotas, less what others use", async (context) => {
    const agent = await startAgent(context, { flags: [fastLease] });
    const setQuota = (hard) =>
      agent.twin.apply({ apiVersion: "v1", kind: "ResourceQuota", metadata: { name: "share" }, spec: { hard } });
    const asking = (cpu: string) => ({ resources: { requests: { cpu, memory: "16Mi" } } });
    const hard = { "requests.cpu": "10", "requests.memory": "1Gi", pods: "7" };
    await setQuota({ ...hard, "requests.nvidia.com/gpu": "2" });
    await hasCapacity(agent, { ...defaults, cpu: "10", memory: "1Gi", pods: "7", "nvidia.com/gpu": "2" });

    // An edit makes the quota's controller count anew, from a cache that may lack the newest pod. So the pods come after.
    await setQuota(hard);
    await agent.twin.waitFor("resourcequotas", "share", ({ status }) => {
      expect(status.hard).toEqual(hard);
      expect(status.used).toBeDefined();
    });
    await quotaInForce(agent);
    await agent.home.create(agent.pod("ours", { container: asking("5m") }));
    await agent.twin.waitFor("pods", "ours");
    await agent.twin.create(aPod("theirs", { container: asking("3"), spec: { nodeSelector: { nowhere: "true" } } }));
    await hasCapacity(agent, { ...defaults, cpu: "7", memory: "1008Mi", pods: "6" });

    const since = new Date();
    await agent.restart();
    await renewals(agent, 3);
    expect(await nodeWrites(agent, since)).toEqual([]);

    await agent.twin.delete("resourcequotas", "share");
    await hasCapacity(agent, defaults);
  });

  test("stays Ready for its own pods when others have used up the quota", async (context) => {
    const agent = await startAgent(context);
    await agent.twin.create({
      apiVersion: "v1",
      kind: "ResourceQuota",
      metadata: { name: "share" },
      spec: { hard: { cpu: "1" } },
    });
    await quotaInForce(agent);
    const container = { resources: { requests: { cpu: "1" } } };
    await agent.twin.create(aPod("theirs", { container, spec: { nodeSelector: { nowhere: "true" } } }));
    const node = await hasCapacity(agent, { ...defaults, cpu: "0" });
    expect(conditionOf(node, "Ready").status).toBe("True");
    expect(conditionOf(node, "MemoryPressure").status).toBe("False");
  });

  test("is kept through an outage of the consumer that outlasts the election Lease", async (context) => {
    const election = ["--vk-lease-duration=6s", "--vk-lease-renew-interval=4s", "--vk-lease-retry-period=1s"];
    const agent = await startAgent(context, { cuttable: true, flags: [fastLease, ...election] });
    const lease = await consumer.in("default").get("leases", agent.nodeName);
    agent.links!.consumer.cut();
    await eventually(() => expect(agent.output).toContain("could not renew the election Lease"));
    await consumer
      .in("default")
      .waitFor(
        "leases",
        agent.nodeName,
        ({ spec }) => Date.now() > Date.parse(spec.renewTime) + lease.spec.leaseDurationSeconds * 1000,
      );
    await agent.home.create(agent.pod("meanwhile"));
    agent.links!.consumer.restore();
    await agent.twin.waitFor("pods", "meanwhile");
    await renewals(agent, 2);
    expect(isReady(await agent.node())).toBe(true);
    expect(agent.output.match(/Send a first pod/g)).toHaveLength(1);
  });
});
