import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startBed, type OwnedBed } from "../bed/start.ts";
import {
  aDeployment,
  Agent,
  bed,
  Cluster,
  eventually,
  eventuallyFinds,
  freePort,
  isReady,
  shippedRole,
} from "../support/index.ts";
import { reportTwin, unplacedTwin, unplacedTwins } from "../support/stage.ts";

// Usage passes through two metrics-servers, and each needs two scrapes.
const patiently = { timeoutMs: 170_000 };
const providerRole = shippedRole("agent-provider.yaml", "Role", "twinlet-agent");

// A bed of its own, because an aggregated API that is unavailable holds up the deletion of every namespace.
describe.skipIf(!bed.runsContainers).concurrent("with a metrics-server in each cluster", () => {
  let owned: OwnedBed;
  let consumer: Cluster;
  let provider: Cluster;
  let agent: Agent;
  /** Shares the agent's first pair of namespaces, and runs no pod. */
  let neighbour: Agent;
  let busy: string;

  const scrape = ({ nodeName }: Agent, path = "metrics/resource") =>
    consumer.request("GET", `/api/v1/nodes/${nodeName}/proxy/${path}`);
  const metricsOf = (cluster: Cluster, path: string) => cluster.request("GET", `/apis/metrics.k8s.io/v1beta1/${path}`);
  const podUsage = async (cluster: Cluster, name: string) =>
    amounts((await metricsOf(cluster, `namespaces/${cluster.namespace}/pods/${name}`)).containers[0].usage);

  // The first run also compiles metrics-server.
  beforeAll(async () => {
    owned = await startBed({ metricsServer: true });
    const clusters = { consumer: new Cluster(owned.bed, "consumer"), provider: new Cluster(owned.bed, "provider") };
    ({ consumer, provider } = clusters);
    agent = new Agent({ clusters, namespaces: 2, flags: unplacedTwins });
    neighbour = new Agent({ clusters, start: false, flags: [`--map=${agent.home.namespace}=${agent.twin.namespace}`] });
    await Promise.all([agent.setUp(), neighbour.setUp()]);
    await neighbour.identities.provider.grant(providerRole, agent.twin.namespace);
    await Promise.all([neighbour.start(), strandPod("stranded")]);

    const [label, value] = unplacedTwins[1].split("=");
    await provider.patch("nodes", "worker", { metadata: { labels: { [label]: value } } });
    // The limit makes the load steady, and small.
    const container = { resources: { requests: { cpu: "50m" }, limits: { cpu: "50m" } } };
    await agent.home.create(aDeployment("busy", 1, { node: agent.nodeName, script: "while :; do :; done", container }));
    await agent.namespaces[1].home.create(agent.pod("second"));
    busy = (await eventuallyFinds(async () => (await busyPods()).find(isReady))).metadata.name;
  }, 900_000);

  afterAll(async () => {
    await Promise.all([agent?.dispose(), neighbour?.dispose()]);
    owned?.stop();
  });

  const busyPods = () => agent.home.list("pods", { labelSelector: "app=busy" });

  /** Leaves a pod running on a node of the provider whose kubelet answers no one. */
  async function strandPod(name: string) {
    const status = {
      addresses: [{ type: "InternalIP", address: owned.bed.hostAddress }],
      daemonEndpoints: { kubeletEndpoint: { Port: await freePort() } },
    };
    await provider.create({ apiVersion: "v1", kind: "Node", metadata: { name: "dead" }, status });
    await agent.home.create(agent.pod(name));
    await unplacedTwin(agent.twin, name);
    const binding = { metadata: { name }, target: { kind: "Node", name: "dead" } };
    await provider.request("POST", `/api/v1/namespaces/${agent.twin.namespace}/pods/${name}/binding`, binding);
    await reportTwin(agent.twin, name, "Running", { running: { startedAt: "2026-01-01T00:00:00Z" } });
    await agent.home.waitFor("pods", name, ({ status }) => status.phase === "Running");
  }

  test("kubectl top pod shows the provider's figures under the pod's home name", async () => {
    await eventually(async () => {
      const [home, twin] = await Promise.all([podUsage(agent.home, busy), podUsage(agent.twin, busy)]);
      expect(twin.cores).toBeGreaterThan(0.005);
      expect(home.cores / twin.cores).toBeCloseTo(1, 1);
      expect(home.bytes).toBe(twin.bytes);
    }, patiently);
    const table = await consumer.kubectl(["top", "pod", "--all-namespaces", "--containers"]);
    expect(table).toMatch(new RegExp(`^${agent.home.namespace} +${busy} +main +[1-9]\\d*m +\\d+Mi`, "m"));
    expect(table).not.toContain(agent.twin.namespace);
  });

  test("kubectl top node shows what the node's pods use together", async () => {
    await eventually(async () => {
      const node = amounts((await metricsOf(consumer, `nodes/${agent.nodeName}`)).usage);
      const { items } = await metricsOf(provider, "pods");
      const twins = items.flatMap(({ containers }) => containers.map(({ usage }) => amounts(usage)));
      expect(node.cores).toBeGreaterThan(0.005);
      for (const field of ["cores", "bytes"])
        expect(node[field] / twins.reduce((sum, each) => sum + each[field], 0)).toBeCloseTo(1, 1);
    }, patiently);
    expect(await consumer.kubectl(["top", "node", agent.nodeName])).toMatch(/ [1-9]\d*m +\d+% +\d+Mi +\d+%/);
  });

  test("a HorizontalPodAutoscaler adds a replica on the virtual node", async () => {
    await agent.home.create({
      apiVersion: "autoscaling/v1",
      kind: "HorizontalPodAutoscaler",
      metadata: { name: "busy" },
      spec: {
        scaleTargetRef: { apiVersion: "apps/v1", kind: "Deployment", name: "busy" },
        maxReplicas: 2,
        targetCPUUtilizationPercentage: 10,
      },
    });
    await agent.home.waitFor("deployments", "busy", ({ status }) => status.readyReplicas === 2, patiently);
    expect((await busyPods()).map(({ spec }) => spec.nodeName)).toEqual([agent.nodeName, agent.nodeName]);
  });

  test("of two virtual nodes that share a namespace, only the pod's own reports it", async () => {
    await eventually(async () => expect(await scrape(agent)).toContain(`pod="${busy}"`), patiently);
    const idle = await eventually(async () => {
      const usage = amounts((await metricsOf(consumer, `nodes/${neighbour.nodeName}`)).usage);
      expect(usage.cores).toBe(0);
      return scrape(neighbour);
    }, patiently);
    expect(idle).not.toContain("pod=");
    expect(idle).toContain("resource_scrape_error 0");
  });

  test("the summary and cAdvisor's metrics name the pod as home does", async () => {
    const { uid } = (await agent.home.get("pods", busy)).metadata;
    await eventually(async () => {
      const { node, pods } = await scrape(agent, "stats/summary");
      expect(node.nodeName).toBe(agent.nodeName);
      const pod = pods.find(({ podRef }) => podRef.name === busy);
      expect(pod.podRef).toEqual({ name: busy, namespace: agent.home.namespace, uid });
      expect(pod.containers[0].cpu.usageNanoCores).toBeGreaterThan(0);
    }, patiently);
    const labels = `container="main",image="bed.test/busybox:1",namespace="${agent.home.namespace}",pod="${busy}"`;
    expect(await scrape(agent, "metrics/cadvisor")).toContain(`container_cpu_usage_seconds_total{${labels}}`);
  });

  test("a dead kubelet on the provider costs only its own pods", async () => {
    await eventually(async () => expect(await scrape(agent)).toContain(`pod="${busy}"`), patiently);
    expect((await agent.home.get("pods", "stranded")).status.phase).toBe("Running");
    expect(await scrape(agent)).not.toContain('pod="stranded"');
  });

  test.sequential("a namespace whose metrics are refused costs only its own pods, until they are allowed", async () => {
    const { twin } = agent.namespaces[1];
    const isWhole = async () => expect(await scrape(agent)).toMatch(/pod="second"[^]*resource_scrape_error 0/);
    await eventually(isWhole, patiently);
    // The provider's metrics API may have been late or slow before.
    const said = agent.logs.length;

    const rules = providerRole.rules.filter(({ apiGroups }) => apiGroups[0] !== "metrics.k8s.io");
    await twin.apply({ ...providerRole, rules });
    await eventually(async () => expect(await scrape(agent)).toContain("resource_scrape_error 1"));
    const partial = await scrape(agent);
    expect(partial).toContain(`pod="${busy}"`);
    expect(partial).not.toContain('pod="second"');
    expect(agent.logs.slice(said).filter(({ msg }) => msg.includes("lack usage figures"))).toHaveLength(1);

    await twin.apply(providerRole);
    await eventually(isWhole);
  });
});

function amounts({ cpu, memory }) {
  const scales = { n: 1e-9, u: 1e-6, m: 1e-3, "": 1, k: 1e3, Ki: 2 ** 10, Mi: 2 ** 20 };
  const value = (text) => parseInt(text) * scales[text.replace(/^\d+/, "")];
  return { cores: value(cpu), bytes: value(memory) };
}
