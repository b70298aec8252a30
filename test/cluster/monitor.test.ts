import { describe, expect, test, type TestContext } from "vitest";
import type { AgentOptions } from "../support/agent.ts";
import { consumer, eventually, freePort, startAgent } from "../support/index.ts";
import { passMarker, playPod, unplacedTwins } from "../support/stage.ts";
import { TwinletProcess } from "../support/twinlet.ts";

/** A free address for the agent's plain pages, and ways to read them. */
async function pages() {
  const address = `127.0.0.1:${await freePort()}`;
  const get = (path: string) => fetch(`http://${address}${path}`);
  return {
    address,
    flags: ["--metrics-enabled", `--metrics-address=${address}`],
    probes: () => Promise.all(["/healthz", "/readyz"].map(async (path) => (await get(path)).status)),
    status: async (path: string) => (await get(path)).status,
    async metrics() {
      const samples = (await (await get("/metrics")).text()).matchAll(/^(\w.*) (\S+)$/gm);
      return Object.fromEntries([...samples].map(([, series, value]) => [series, Number(value)]));
    },
  };
}

async function monitored(context: TestContext, options: AgentOptions = {}) {
  const monitor = await pages();
  const agent = await startAgent(context, { ...options, flags: [...monitor.flags, ...unplacedTwins] });
  return { agent, monitor };
}

describe.concurrent("the agent's own metrics and probes", () => {
  test("count twins by phase, passes and requests, on the kubelet port too", async (context) => {
    const { agent, monitor } = await monitored(context);
    await playPod(agent, "running");
    await passMarker(agent, "pending");
    const metrics = await monitor.metrics();
    expect(metrics).toMatchObject({
      'twinlet_twins{phase="Running"}': 1,
      'twinlet_twins{phase="Pending"}': 1,
      'twinlet_twins{phase="Failed"}': 0,
      twinlet_leader: 1,
      twinlet_provider_up: 1,
    });
    expect(metrics['twinlet_sync_duration_seconds_count{queue="pods"}']).toBeGreaterThanOrEqual(2);
    expect(metrics['twinlet_sync_duration_seconds_sum{queue="pods"}']).toBeGreaterThan(0);
    expect(metrics['twinlet_api_requests_total{cluster="provider",method="POST",code="201"}']).toBeGreaterThanOrEqual(
      2,
    );
    // A loaded machine may time a request out, but a 404 or a 409 is an answer like any other.
    const failed = Object.entries(metrics).filter(([series]) => /"provider".*code="(0|401|429|5..)"/.test(series));
    expect(metrics['twinlet_api_errors_total{cluster="provider"}']).toBe(failed.reduce((sum, [, n]) => sum + n, 0));
    const throughApiServer = await consumer.request("GET", `/api/v1/nodes/${agent.nodeName}/proxy/metrics`);
    expect(throughApiServer).toContain('twinlet_twins{phase="Running"} 1');
  });

  test("show a backlog and errors while the provider is away, and the agent stays live and ready", async (context) => {
    const flags = ["--pod-reflection-workers=1", "--node-ping-interval=500ms", "--provider-down-after=1s"];
    const { agent, monitor } = await monitored(context, { cuttable: true, start: false });
    await agent.start({ flags: [...monitor.flags, ...unplacedTwins, ...flags, "--node-ping-timeout=10m"] });
    await passMarker(agent, "first");

    agent.links!.provider.freeze();
    for (const name of ["a", "b", "c"]) await agent.home.create(agent.pod(name));
    await eventually(async () =>
      expect((await monitor.metrics())['twinlet_queue_depth{queue="pods"}']).toBeGreaterThan(1),
    );

    agent.links!.provider.cut();
    await eventually(async () => {
      const metrics = await monitor.metrics();
      expect(metrics.twinlet_provider_up).toBe(0);
      expect(metrics['twinlet_api_errors_total{cluster="provider"}']).toBeGreaterThan(0);
      expect(metrics['twinlet_sync_errors_total{queue="pods"}']).toBeGreaterThan(0);
    });
    expect(await monitor.probes()).toEqual([200, 200]);

    agent.links!.provider.restore();
    const recovered = { 'twinlet_queue_depth{queue="pods"}': 0, twinlet_provider_up: 1 };
    await eventually(async () => expect(await monitor.metrics()).toMatchObject(recovered));
  });

  test("are live throughout, and ready from the consumer's first answer on", async (context) => {
    const { agent, monitor } = await monitored(context, { cuttable: true, start: false });
    const errors = async () => (await monitor.metrics())['twinlet_api_errors_total{cluster="consumer"}'];
    agent.links!.consumer.cut();
    await agent.start({ wait: false });
    await eventually(async () => expect(await errors()).toBeGreaterThan(0));
    expect(await monitor.probes()).toEqual([200, 503]);

    agent.links!.consumer.restore();
    await consumer.waitFor("nodes", agent.nodeName);
    expect(await monitor.probes()).toEqual([200, 200]);

    const before = await errors();
    agent.links!.consumer.cut();
    await eventually(async () => expect(await errors()).toBeGreaterThan(before));
    expect(await monitor.probes()).toEqual([200, 200]);
  });

  test("are live and ready on a standby, which reports no twins until it leads", async (context) => {
    const agent = await startAgent(context, { flags: unplacedTwins });
    await playPod(agent, "running");
    const [monitor, health] = [await pages(), await pages()];
    const standby = new TwinletProcess();
    context.onTestFinished(async () => {
      await standby.end("SIGKILL");
    });
    standby.spawn(consumer.bed, [
      "agent",
      `--nodename=${agent.nodeName}`,
      `--home-kubeconfig=${agent.kubeconfigs.consumer}`,
      `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
      `--map=${agent.home.namespace}=${agent.twin.namespace}`,
      `--listen-port=${await freePort()}`,
      `--health-address=${health.address}`,
      ...monitor.flags,
      ...unplacedTwins,
    ]);
    await eventually(() => standby.lines.some((line) => line.includes("standing by")));
    expect(await health.probes()).toEqual([200, 200]);
    expect(await health.status("/metrics")).toBe(404);
    const metrics = await monitor.metrics();
    expect(metrics.twinlet_leader).toBe(0);
    expect(Object.keys(metrics).filter((series) => /^twinlet_(twins|provider_up)/.test(series))).toEqual([]);

    await agent.stop();
    const leading = { twinlet_leader: 1, twinlet_provider_up: 1, 'twinlet_twins{phase="Running"}': 1 };
    await eventually(async () => expect(await monitor.metrics()).toMatchObject(leading));
  });

  test("include a CPU profile on request, and a second agent says that its address is taken", async (context) => {
    const agent = await startAgent(context, { flags: ["--enable-profiling"] });
    const profile = (seconds: string) => fetch(`http://127.0.0.1:6060/debug/pprof/profile?seconds=${seconds}`);
    expect(await (await profile("0.1")).json()).toHaveProperty("nodes");
    expect((await profile("soon")).status).toBe(400);

    const second = await startAgent(context, { start: false });
    await second.start({ flags: ["--health-address=127.0.0.1:6060"], wait: false });
    await eventually(() => expect(second.output).toMatch(/--health-address: .*EADDRINUSE.*choose another address/));
    expect(agent.process.isRunning).toBe(true);
  });
});
