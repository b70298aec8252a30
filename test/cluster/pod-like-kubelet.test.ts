// Where Kubernetes' own tests once told the virtual node from a real one.
import { describe, expect, test } from "vitest";
import { aContainer, bed, conditionOf, consumer, eventually, needsNewer, useAgent } from "../support/index.ts";
import { decoded, offload, unscheduled, waitForEvent } from "../support/reflected.ts";
import { inPhase } from "../support/stage.ts";

const initContainers = [aContainer("init")];
const mounting = (clusterTrustBundle) => ({
  container: { volumeMounts: [{ name: "roots", mountPath: "/roots" }] },
  spec: {
    automountServiceAccountToken: false,
    volumes: [{ name: "roots", projected: { sources: [{ clusterTrustBundle }] } }],
  },
});

describe.concurrent("as under a kubelet", () => {
  const agent = useAgent({ flags: [unscheduled] });
  const { home, twin } = agent;

  test("containers behind an init container wait as PodInitializing, whatever holds the pod back", async (context) => {
    const unmapped = await consumer.createNamespace();
    context.onTestFinished(() => consumer.deleteNamespace(unmapped.namespace));
    await unmapped.create(agent.pod("early", { spec: { initContainers } }));
    const { status } = await unmapped.waitFor("pods", "early", ({ status }) => status.reason === "OffloadingBackOff");
    const waiting = { reason: "PodInitializing", message: expect.stringContaining("is not offloaded") };
    expect([...status.initContainerStatuses, ...status.containerStatuses]).toMatchObject([
      { state: { waiting } },
      { state: { waiting } },
    ]);
  });

  test("conditions name the containers that have yet to start", async () => {
    await home.create(agent.pod("waiting", { spec: { initContainers } }));
    const pod = await home.waitFor("pods", "waiting", (pod) => !!conditionOf(pod, "Ready"));
    expect(conditionOf(pod, "Ready").message).toBe("containers with unready status: [main]");
    expect(conditionOf(pod, "Initialized").message).toBe("containers with incomplete status: [init]");
    expect(conditionOf(pod, "PodScheduled").observedGeneration).toBe(bed.isOldest("consumer") ? undefined : 1);
  });

  test("a pod that names the node is rejected while another has its host port", async () => {
    const options = {
      container: { ports: [{ containerPort: 80, hostPort: 21017 }] },
      spec: { nodeName: agent.nodeName },
    };
    await offload(agent, "first", options);
    await home.waitFor("pods", "first", ({ status }) => !!status.startTime);
    await home.create(agent.pod("second", options));
    expect((await home.waitFor("pods", "second", inPhase("Failed"))).status.reason).toBe("NodePorts");
    expect(await twin.get("pods", "second")).toBeUndefined();

    await home.delete("pods", "first");
    await home.waitForDeletion("pods", "first");
    await offload(agent, "third", options);
  });

  test("a pod that names the node is rejected if it is larger than the node", async () => {
    const container = { resources: { requests: { cpu: "1000" } } };
    await home.create(agent.pod("huge", { container, spec: { nodeName: agent.nodeName } }));
    expect((await home.waitFor("pods", "huge", inPhase("Failed"))).status.reason).toBe("OutOfcpu");
    expect(await twin.get("pods", "huge")).toBeUndefined();
  });

  test("a token's file is kept from other users when the pod has an fsGroup", async () => {
    const { spec } = await offload(agent, "grouped", { spec: { securityContext: { fsGroup: 2000 } } });
    expect(spec.volumes[0].projected.sources[0].secret.items).toMatchObject([{ path: "token", mode: 0o600 }]);
  });

  test("a trust bundle comes from this cluster, is waited for, and follows changes", async (context) => {
    needsNewer(context, "trust bundles", "consumer");
    const name = agent.nodeName;
    context.onTestFinished(() => consumer.delete("clustertrustbundles", name));
    const [first, second] = (["consumer", "provider"] as const).map((each) =>
      String(consumer.bed.adminAccess(each).ca),
    );
    const { spec } = await offload(agent, "trusting", mounting({ name, path: "ca.pem" }));
    const { secret } = spec.volumes[0].projected.sources[0];
    const holds = (text: string) =>
      twin.waitFor("secrets", secret.name, ({ data }) => decoded(data[secret.items[0].key]) === text);
    expect((await waitForEvent(home, "trusting", "FailedReflection")).message).toContain("no ClusterTrustBundle");

    const bundle = { apiVersion: "certificates.k8s.io/v1", kind: "ClusterTrustBundle", metadata: { name } };
    await consumer.apply({ ...bundle, spec: { trustBundle: first } });
    await holds(first);

    await consumer.apply({ ...bundle, spec: { trustBundle: second } });
    // Any edit of the pod brings the next look forward.
    await eventually(async () => {
      await home.patch("pods", "trusting", { metadata: { annotations: { touched: `${Date.now()}` } } });
      const { data } = await twin.get("secrets", secret.name);
      expect(decoded(data[secret.items[0].key])).toBe(second);
    });
  });

  test("an optional trust bundle that is missing gives an empty file", async (context) => {
    needsNewer(context, "trust bundles", "consumer");
    const { spec } = await offload(agent, "hopeful", mounting({ name: "absent", optional: true, path: "ca.pem" }));
    const { name, items } = spec.volumes[0].projected.sources[0].secret;
    expect((await twin.waitFor("secrets", name)).data).toEqual({ [items[0].key]: "" });
  });
});
