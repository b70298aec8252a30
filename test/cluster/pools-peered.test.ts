import { describe, expect, test } from "vitest";
import { aDeployment, aPod, eventually, isReady, isSkewed } from "../support/index.ts";
import { providerId, usePeeredClusters } from "../support/peered.ts";

const dra = "resource.k8s.io/v1";
const driver = "gpu.example.com";
const pool = (value: string) => `${providerId}-${value}`;
let home, twin;

// Each test starts from where the one before has left the peering.
describe.for(["pod", "shadowpod"])("a peered node that writes %s objects", (backend) => {
  const peered = usePeeredClusters(
    {
      bed: { homeNode: true },
      // The agent's pod must fit no node, since the test runs it as a process.
      consumer: { flags: ['--agent-defaults={"resources":{"requests":{"cpu":"9000"}}}'] },
      provider: { flags: ["--tenants-may=readNodes,claimDevices"] },
      agentFlags: ["--node-per-label=pool", "--unschedulable-timeout=2s", `--pod-backend=${backend}`],
    },
    async ({ provider }) => {
      const taints = [{ key: "gpu", effect: "NoSchedule" }];
      await provider.patch("nodes", "worker-1", { metadata: { labels: { pool: "gpu" } }, spec: { taints } });
      for (const name of ["worker-2", "worker-3"])
        await provider.patch("nodes", name, { metadata: { labels: { pool: "cpu" } } });
      await peered.peer(["--cpu=6"]);
      ({ home, twin } = await peered.offload("shop"));
    },
  );
  const podsOf = (cluster, app: string) => cluster.list("pods", { labelSelector: `app=${app}` });

  test("shows the provider's pools within its slice, and runs a pod in a tainted one", async () => {
    await home.create(aPod("train", { spec: { nodeSelector: { pool: "gpu" } } }));
    expect((await home.waitFor("pods", "train", isReady)).spec.nodeName).toBe(pool("gpu"));
    expect((await twin.get("pods", "train")).spec.nodeName).toBe("worker-1");
    expect((await peered.consumer.get("nodes", pool("gpu"))).status.capacity.cpu).toBe("6");
  });

  test("lets the provider drain a node, within a budget", async () => {
    await home.create(aDeployment("web", 2, { spec: { nodeSelector: { pool: "cpu" } } }));
    const spec = { selector: { matchLabels: { app: "web" } }, maxUnavailable: 0 };
    await home.create({ apiVersion: "policy/v1", kind: "PodDisruptionBudget", metadata: { name: "web" }, spec });
    await twin.waitFor(
      "poddisruptionbudgets",
      "web",
      ({ status }) => status.currentHealthy === 2 && status.desiredHealthy === 2,
    );
    const [{ metadata, spec: placed }] = await podsOf(twin, "web");
    await expect(twin.evict(metadata.name)).rejects.toMatchObject({ status: 429 });

    await home.patch("poddisruptionbudgets", "web", { spec: { maxUnavailable: 1 } });
    await peered.provider.kubectl(["drain", placed.nodeName, "--timeout=120s"]);
    await eventually(async () => {
      const twins = await podsOf(twin, "web");
      expect(twins.map((each) => isReady(each) && each.spec.nodeName !== placed.nodeName)).toEqual([true, true]);
    });
  });

  test.skipIf(isSkewed)("gives a pod the provider's device", async () => {
    const selectors = [{ cel: { expression: `device.driver == "${driver}"` } }];
    const slice = {
      driver,
      nodeName: "worker-1",
      pool: { name: "p", generation: 1, resourceSliceCount: 1 },
      devices: [{ name: "card" }],
    };
    await peered.provider.create({
      apiVersion: dra,
      kind: "DeviceClass",
      metadata: { name: driver },
      spec: { selectors },
    });
    await peered.provider.request("POST", `/apis/${dra}/resourceslices`, { metadata: { name: "cards" }, spec: slice });
    const devices = { requests: [{ name: "gpu", exactly: { deviceClassName: driver } }] };
    await home.create({ apiVersion: dra, kind: "ResourceClaim", metadata: { name: "gpu" }, spec: { devices } });
    await home.create(aPod("claimer", { spec: { resourceClaims: [{ name: "gpu", resourceClaimName: "gpu" }] } }));
    expect((await home.waitFor("pods", "claimer", isReady)).spec.nodeName).toBe(pool("gpu"));
    expect((await twin.get("resourceclaims", "gpu")).status.allocation.devices.results[0].device).toBe("card");
  });

  test("hands back a pod that the provider cannot schedule", async () => {
    await peered.provider.patch("nodes", "worker-1", { spec: { unschedulable: true } });
    const term = (...values: string[]) => ({
      matchExpressions: [{ key: "kubernetes.io/hostname", operator: "In", values }],
    });
    const nodeAffinity = {
      requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [term(pool("gpu"), "home")] },
    };
    await peered.consumer.patch("nodes", "home", { spec: { unschedulable: true } });
    await home.create(aDeployment("back", 1, { spec: { affinity: { nodeAffinity } } }));
    await eventually(async () => (await home.list("events", { fieldSelector: "reason=NoRoomOnProvider" })).length > 0);
    await peered.consumer.patch("nodes", "home", { spec: { unschedulable: null } });
    await eventually(async () =>
      expect((await podsOf(home, "back")).map((pod) => isReady(pod) && pod.spec.nodeName)).toEqual(["home"]),
    );
    await eventually(async () => expect((await twin.list("shadowpods", { labelSelector: "app=back" })).length).toBe(0));
  });

  test("takes its pools away when the peering ends", async () => {
    for (const plural of ["poddisruptionbudgets", "deployments"]) await home.delete(plural, "web");
    await peered.cli(["unpeer", peered.remote(), "--skip-confirm"]);
    expect((await peered.consumer.list("nodes")).map(({ metadata }) => metadata.name)).toEqual(["home"]);
    expect((await home.list("pods")).filter(({ spec }) => spec.nodeName !== "home")).toEqual([]);
  });
});
