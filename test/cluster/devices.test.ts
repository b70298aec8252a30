import { writeFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, type TestContext } from "vitest";
import { stringify } from "yaml";
import { DraDriver } from "../support/dra-driver.ts";
import { letReadNodes } from "../support/farm.ts";
import {
  aPod,
  bed,
  conditionOf,
  containerTest,
  eventually,
  isReady,
  isSkewed,
  startAgent,
  twinlet,
  usePrivateBed,
  virtualNodeToleration,
  type Agent,
} from "../support/index.ts";
import { narrowProviderRole } from "../support/narrow-roles.ts";

const apiVersion = "resource.k8s.io/v1";
const driver = "gpu.example.com";
const models = ["t4", "a100", "h100"];

const requesting = (model: string, deviceClassName = driver) => {
  const selectors = [{ cel: { expression: `device.attributes["${driver}"].model == "${model}"` } }];
  return { devices: { requests: [{ name: "gpu", exactly: { deviceClassName, selectors } }] } };
};
const aClaim = (name: string, spec: object) => ({ apiVersion, kind: "ResourceClaim", metadata: { name }, spec });
const aClass = (name: string) => ({
  apiVersion,
  kind: "DeviceClass",
  metadata: { name },
  spec: { selectors: [{ cel: { expression: `device.driver == "${driver}"` } }] },
});

/** Only its claim brings it to a node. */
function claiming(name: string, source: object, options = {}) {
  const spec = { resourceClaims: [{ name: "gpu", ...source }], tolerations: [virtualNodeToleration] };
  return aPod(name, {
    container: { resources: { claims: [{ name: "gpu" }] } },
    ...options,
    spec: { ...spec, ...options["spec"] },
  });
}

// The oldest Kubernetes has no resource.k8s.io/v1. The tests take turns, since they share the devices.
describe.skipIf(isSkewed || !bed.runsContainers)("with a DRA driver on the provider's kubelet", () => {
  const clusters = usePrivateBed({ shape: "real" });
  const kubelet = new DraDriver();
  afterAll(() => kubelet.stop());
  beforeAll(async () => {
    const { provider } = clusters;
    await kubelet.start(provider, driver);
    await provider.patch("nodes", "worker", { metadata: { labels: { pool: "gpu" } } });
    await provider.create(aClass(driver));
    const devices = models.map((model) => ({ name: `card-${model}`, attributes: { model: { string: model } } }));
    const pool = { name: "worker", generation: 1, resourceSliceCount: 1 };
    await provider.create({
      apiVersion,
      kind: "ResourceSlice",
      metadata: { name: "worker" },
      spec: { driver, nodeName: "worker", pool, devices },
    });
  });

  const slices = async () => (await clusters.consumer.request("GET", `/apis/${apiVersion}/resourceslices`)).items;

  /** Removing the node must take its devices and classes away, or the next test would find them. */
  async function removeAll(agent: Agent) {
    const { consumer, provider } = clusters;
    const args = [
      "remove",
      agent.nodeName,
      `--home-kubeconfig=${consumer.kubeconfig}`,
      `--foreign-kubeconfig=${provider.kubeconfig}`,
    ];
    expect(await twinlet(args)).toMatchObject({ code: 0 });
    await eventually(async () => expect([await slices(), await agent.twin.list("resourceclaims")]).toEqual([[], []]));
    await consumer.waitForDeletion("deviceclasses", driver);
  }

  async function startDeclaring(context: TestContext, devices: object[], prepare?: (agent: Agent) => Promise<void>) {
    const agent = await startAgent(context, { clusters, start: false });
    const file = `${agent.kubeconfigs.provider}.config`;
    writeFileSync(file, stringify({ devices }));
    await prepare?.(agent);
    await agent.start({ flags: [`--config=${file}`] });
    return agent;
  }

  containerTest(
    "the driver prepares the very device that a pod selects, on its pool's node, until the pod ends",
    async (context) => {
      const agent = await startAgent(context, { clusters, start: false });
      const { home, twin } = agent;
      await letReadNodes(agent);
      await agent.start({ flags: ["--node-per-label=pool"] });
      await home.create({
        apiVersion,
        kind: "ResourceClaimTemplate",
        metadata: { name: "a100" },
        spec: { spec: requesting("a100") },
      });
      const script = "echo up; until [ -e /tmp/done ]; do sleep 0.2; done";
      await home.create(
        claiming("train", { resourceClaimTemplateName: "a100" }, { script, spec: { restartPolicy: "Never" } }),
      );
      const { spec, status } = await home.waitFor("pods", "train", isReady);
      const [{ resourceClaimName: claim }] = status.resourceClaimStatuses;
      expect(spec.nodeName).toBe(`${agent.nodeName}-gpu`);
      expect((await home.get("resourceclaims", claim)).status.allocation.devices.results[0].device).toBe("card-a100");
      expect([...kubelet.prepared]).toEqual([[claim, ["card-a100"]]]);

      // The scheduler here knows that the one device of this model is taken.
      await home.create(claiming("next", { resourceClaimTemplateName: "a100" }));
      await home.waitFor("pods", "next", (pod) =>
        expect(conditionOf(pod, "PodScheduled")?.message).toContain("cannot allocate"),
      );
      const { metadata } = await twin.get("resourceclaims", claim);
      await agent.restart({ flags: ["--node-per-label=pool"] });
      await eventually(async () => expect(await home.kubectl(["logs", "train"])).toContain("up"));
      expect((await twin.get("resourceclaims", claim)).metadata.resourceVersion).toBe(metadata.resourceVersion);

      await home.tryKubectl(["exec", "train", "--", "touch", "/tmp/done"]);
      await twin.waitForDeletion("resourceclaims", claim);
      await home.waitFor("pods", "next", isReady);
      expect([...kubelet.prepared.values()]).toEqual([["card-a100"]]);

      await clusters.provider.create(aClass("later.example.com"));
      await clusters.consumer.waitFor("deviceclasses", "later.example.com");
      await clusters.provider.delete("deviceclasses", "later.example.com");
      await clusters.consumer.waitForDeletion("deviceclasses", "later.example.com");
      await removeAll(agent);
    },
  );

  containerTest("pods that share a claim share its copy, with devices that are only declared", async (context) => {
    const agent = await startDeclaring(context, [{ class: driver, driver, count: 1, attributes: { model: "h100" } }]);
    const { home, twin } = agent;
    await home.create(aClaim("shared", requesting("h100")));
    for (const name of ["one", "two"]) await home.create(claiming(name, { resourceClaimName: "shared" }));
    for (const name of ["one", "two"]) await home.waitFor("pods", name, isReady);
    expect((await twin.list("resourceclaims")).map(({ status }) => status.reservedFor.length)).toEqual([2]);
    expect(kubelet.prepared.get("shared")).toEqual(["card-h100"]);

    await home.delete("pods", "one");
    const { metadata } = await twin.waitFor(
      "resourceclaims",
      "shared",
      ({ status }) => status.reservedFor.length === 1,
    );
    expect(metadata.deletionTimestamp).toBeUndefined();
    await home.delete("pods", "two");
    await twin.waitForDeletion("resourceclaims", "shared");
    await home.waitFor("resourceclaims", "shared", ({ status }) => !status?.allocation);
    expect(kubelet.prepared.has("shared")).toBe(false);
    await removeAll(agent);
  });

  containerTest(
    "a pod names the class that the provider lacks, or the claim that is not reserved for it",
    async (context) => {
      const agent = await startDeclaring(context, [
        { class: "typo.example.com", driver, count: 1, attributes: { model: "t4" } },
      ]);
      const { home } = agent;
      await home.create(aClaim("unknown", requesting("t4", "typo.example.com")));
      await home.create(claiming("unknown", { resourceClaimName: "unknown" }));
      await home.create(aClaim("unreserved", requesting("a100")));
      await home.create(
        claiming("unscheduled", { resourceClaimName: "unreserved" }, { spec: { nodeName: agent.nodeName } }),
      );
      await home.waitFor("pods", "unknown", ({ status }) =>
        expect(status.containerStatuses?.[0].state.waiting.message).toMatch(
          /on the provider: .*class typo.example.com does not exist/,
        ),
      );
      await home.waitFor("pods", "unscheduled", ({ status }) =>
        expect(status.message).toContain("is not reserved for this pod"),
      );
      await removeAll(agent);
    },
  );

  containerTest("a slice that another controller keeps deleting is left deleted, and reported", async (context) => {
    const agent = await startDeclaring(context, [{ class: driver, driver, count: 1 }]);
    const events = clusters.consumer.in("default");
    await eventually(async () => {
      for (const { metadata } of await slices())
        await clusters.consumer.request("DELETE", `/apis/${apiVersion}/resourceslices/${metadata.name}`);
      return (await events.events(agent.nodeName)).some(({ message }) => message.includes("keeps deleting"));
    });
    expect(await slices()).toEqual([]);
    await removeAll(agent);
  });

  containerTest("a pod names the right that the agent lacks", async (context) => {
    const withoutClaims = (agent: Agent) =>
      narrowProviderRole(agent, { resourceclaims: ["get", "list", "watch", "create", "patch", "delete"] });
    const agent = await startDeclaring(
      context,
      [{ class: driver, driver, count: 1, attributes: { model: "t4" } }],
      withoutClaims,
    );
    await agent.home.create(aClaim("denied", requesting("t4")));
    await agent.home.create(claiming("denied", { resourceClaimName: "denied" }));
    await agent.home.waitFor("pods", "denied", ({ status }) =>
      expect(status.message).toMatch(/ResourceClaim denied cannot be copied: .*cannot list resource "resourceclaims"/),
    );
    await removeAll(agent);
  });
});
