import { describe, expect, type TestContext } from "vitest";
import { answering, callFrom, expectClustersApart, useApartBed } from "../support/apart.ts";
import { doctor } from "../support/doctor.ts";
import {
  aDeployment,
  aPod,
  conditionOf,
  containerTest,
  eventually,
  isReady,
  startAgent,
  type Agent,
} from "../support/index.ts";
import { addressesIn, slicesOf } from "../support/networking.ts";
import { aService, waitForEvent } from "../support/reflected.ts";

// Two clusters as they really stand: one pod range, no route, and real nodes at home with workloads of their own.
const apart = useApartBed();

/** Its Node goes with the test, or the next test's pods could be scheduled there. */
async function agentApart(context: TestContext, flags: string[] = [], start = true) {
  const agent = await startAgent(context, { clusters: apart, flags, start });
  context.onTestFinished(async () => {
    await agent.kill();
    await apart.consumer.delete("nodes", agent.nodeName);
  });
  return agent;
}

function server(name: string, app: string, node?: string) {
  return aPod(name, { node, labels: { app }, script: answering(name) });
}

function serviceFor(app: string) {
  return aService(app, { selector: { app }, ports: [{ port: 80, targetPort: 8080 }] });
}

async function endpointsOf(cluster, service: string) {
  return (await slicesOf(cluster, service)).flatMap(addressesIn);
}

/** A database and one web pod at home, and a second web pod on the provider. */
async function runApplication({ home, twin, nodeName }: Agent) {
  const pods = [server("db-0", "db", "home"), server("web-home", "web", "home"), server("web-away", "web", nodeName)];
  for (const object of [serviceFor("db"), serviceFor("web"), ...pods]) await home.create(object);
  const [db, webHome, webAway] = await Promise.all(
    pods.map(({ metadata }) => home.waitFor("pods", metadata.name, isReady)),
  );
  await twin.waitFor("services", "db");
  return { db, webHome, webAway };
}

async function expectNoWrongPod(agent: Agent, { webHome, webAway }, cause: string | RegExp) {
  const { home, twin } = agent;
  expect(webAway.status.podIP).toBeUndefined();
  await eventually(async () => expect(await endpointsOf(home, "web")).toEqual([webHome.status.podIP]));
  await eventually(async () => expect(await endpointsOf(twin, "db")).toEqual([]));
  expect((await waitForEvent(home, "web", "PodsNotReachable")).message).toMatch(cause);
  expect((await waitForEvent(home, "db", "EndpointNotReflected")).message).toMatch(cause);

  // Each side's Service leads to its own web pod every time, and the database to no pod at all.
  const repeated = (cluster, pod: string, target: string) =>
    cluster.kubectl([
      "exec",
      pod,
      "--",
      "sh",
      "-c",
      `for i in $(seq 20); do timeout 3 wget -qO- ${target}; echo; done | sort -u`,
    ]);
  await eventually(async () => expect(await callFrom(home, "db-0", "web")).toBe("web-home"));
  expect(await repeated(home, "db-0", "http://web")).toBe("web-home\n");
  await eventually(async () => expect(await callFrom(twin, "web-away", "web")).toBe("web-away"));
  expect(await repeated(twin, "web-away", "http://web")).toBe("web-away\n");
  await eventually(async () => expect(await callFrom(twin, "web-away", "db")).toBeUndefined());
}

containerTest("the bed has DNS, one pod range and no route", () => expectClustersApart(apart));

describe("a call never reaches the wrong pod", () => {
  containerTest.concurrent("when the agent finds the overlap by itself", async (context) => {
    const agent = await agentApart(context);
    // The event names home's whole range, or one address if two pods happen to share that.
    const overlap = /203\.0\.113\.0\/24 here|(203\.0\.113\.\d+\/32) here, \1 on the provider/;
    await expectNoWrongPod(agent, await runApplication(agent), overlap);
    const overlaps = (node) => conditionOf(node, "PodRangeOverlap")?.status === "True";
    expect(isReady(await apart.consumer.waitFor("nodes", agent.nodeName, overlaps))).toBe(true);
    await waitForEvent(apart.consumer.in("default"), agent.nodeName, "PodRangeOverlap");
    const { code, failed, said } = await doctor(agent);
    expect({ code, failed }).toEqual({ code: 1, failed: ["pod network"] });
    expect(said["pod network"]).toContain("--network none");

    await agent.restart({ flags: ["--network=none"] });
    await apart.consumer.waitFor("nodes", agent.nodeName, (node) => !overlaps(node));
  });

  containerTest.concurrent("with --network none", async (context) => {
    const agent = await agentApart(context, ["--network=none"]);
    await expectNoWrongPod(agent, await runApplication(agent), `the node's network is "none"`);
    expect(await apart.provider.audit(agent.user, { writes: true, resource: "endpointslices" })).toEqual([]);
    expect(await doctor(agent, ["--network=none"])).toMatchObject({ code: 0, failed: [] });
  });

  containerTest.concurrent("before any pod runs, if the provider's Nodes may be listed", async (context) => {
    const agent = await agentApart(context, [], false);
    const rules = [{ apiGroups: [""], resources: ["nodes"], verbs: ["list"] }];
    const role = {
      apiVersion: "rbac.authorization.k8s.io/v1",
      kind: "ClusterRole",
      metadata: { name: "nodes" },
      rules,
    };
    expect((await doctor(agent)).said["pod network"]).toMatch(/^\? .*--remote-pod-cidr/);
    await agent.identities.provider.grant(role);
    expect((await doctor(agent)).said["pod network"]).toContain("FAIL the two clusters' pod addresses overlap");
    await agent.start();
    const node = await apart.consumer.waitFor(
      "nodes",
      agent.nodeName,
      (each) => !!conditionOf(each, "PodRangeOverlap"),
    );
    expect(conditionOf(node, "PodRangeOverlap").message).toContain(
      "203.0.113.0/24 here, 203.0.113.0/24 on the provider",
    );
  });
});

describe("the consumer's own workloads", () => {
  containerTest("get a real node when they tolerate NoExecute, and doctor names what cannot", async (context) => {
    const { consumer } = apart;
    const agent = await agentApart(context);
    // A first pod shows that the scheduler can use the new Node, which starts with a not-ready taint.
    await agent.runPod("first");
    const system = await consumer.createNamespace("system");
    const preference = { matchFields: [{ key: "metadata.name", operator: "In", values: [agent.nodeName] }] };
    const affinity = {
      nodeAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference }] },
    };
    await system.create(
      aDeployment("csi", 2, { spec: { affinity, tolerations: [{ operator: "Exists", effect: "NoExecute" }] } }),
    );
    await system.waitFor("deployments", "csi", ({ status }) => status.availableReplicas === 2);
    expect((await system.list("events")).map(({ reason }) => reason)).toContain("ScheduledByAccident");
    await agent.runPod("welcome");

    await system.create(aDeployment("stuck", 1, { spec: { affinity, tolerations: [{ operator: "Exists" }] } }));
    await system.create(aService("near", {}, { annotations: { "service.kubernetes.io/topology-mode": "Auto" } }));
    for (const zone of ["east", "west"]) {
      const metadata = { name: zone, labels: { "topology.kubernetes.io/zone": zone } };
      await consumer.create({ apiVersion: "v1", kind: "Node", metadata });
      context.onTestFinished(() => consumer.delete("nodes", zone));
    }
    await eventually(async () => (await system.list("pods", { labelSelector: "app=stuck" })).length === 1);
    const { said } = await doctor(agent);
    expect(said.tolerations).toMatch(/^warn pods of ReplicaSet system\/stuck-\w+ tolerate/);
    expect(said["topology-aware routing"]).toMatch(/^warn .* system\/near; use spec.trafficDistribution/);
  });

  // The last test, since it stops the provider.
  containerTest("are evicted from virtual nodes that fail together", async (context) => {
    const flags = ["--node-ping-interval=1s", "--provider-down-after=1s"];
    const agents = await Promise.all([1, 2, 3].map(() => agentApart(context, flags)));
    apart.bed.processes.stop("provider-apiserver");
    const evicts = ({ key, effect }) => key === "node.kubernetes.io/not-ready" && effect === "NoExecute";
    // The node controller taints one node every ten seconds.
    for (const { nodeName } of agents)
      await apart.consumer.waitFor("nodes", nodeName, ({ spec }) => spec.taints.some(evicts));
  });
});
