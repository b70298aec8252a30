import { existsSync, readFileSync } from "node:fs";
import { describe, expect, test, type TestContext } from "vitest";
import { parse, stringify } from "yaml";
import { nodeWrites, renewals } from "../support/heartbeats.ts";
import { conditionOf, consumer, eventually, isReady, provider, startAgent, type Cluster } from "../support/index.ts";
import { aKubeconfigSecret, declareVirtualNode, providerId, setMapping } from "../support/virtual-node.ts";

async function declare(context: TestContext, spec = {}, options = {}) {
  const agent = await startAgent(context, { direct: false, start: false, ...options });
  const flags = [...(await declareVirtualNode(agent, spec)), "--node-lease-duration=4s"];
  const edit = (spec) => agent.home.patch("virtualnodes", agent.nodeName, { spec });
  return { agent, flags, edit };
}

function warned(namespace: Cluster, name: string, text: string) {
  return eventually(async () => {
    const warnings = (await namespace.events(name)).filter(({ type }) => type === "Warning");
    expect(warnings.map(({ message }) => message)).toContainEqual(expect.stringContaining(text));
  });
}

function withUser(kubeconfig: string, user) {
  const config = parse(kubeconfig);
  return stringify({ ...config, users: [{ ...config.users[0], user }] });
}

describe.concurrent("an agent with a VirtualNode", () => {
  test("keeps the Node as the spec says, whatever bad entries it holds", async (context) => {
    const taint = { key: "gpu", value: "a100", effect: "NoSchedule" };
    const images = [{ names: ["big:1"], sizeBytes: 7 }];
    const { agent, flags, edit } = await declare(context, {
      labels: { zone: "north", old: "1" },
      annotations: { note: "1" },
      taints: [taint],
      images,
    });
    await agent.start({ flags });
    const first = await agent.node();
    expect(first.metadata.labels).toMatchObject({ zone: "north", old: "1", "liqo.io/remote-cluster-id": providerId });
    expect(first.metadata.annotations.note).toBe("1");
    expect(first.spec.taints).toContainEqual(taint);
    expect(first.status.images).toEqual(images);
    expect(first.status.allocatable).toEqual({ cpu: "2", memory: "4Gi", pods: "20" });

    await edit({
      labels: { zone: "south", old: null, bad: "has spaces" },
      annotations: null,
      taints: [
        { ...taint, value: "h100" },
        { key: "no good", effect: "NoSchedule" },
      ],
      images: [{ names: ["small:1"], sizeBytes: 0 }],
      storageClasses: [{ storageClassName: "fast" }],
      resourceQuota: { hard: { cpu: "8000m", "nvidia.com/gpu": 2, "example.com/half": "500m" } },
    });
    await consumer.waitFor("nodes", agent.nodeName, ({ metadata, spec, status }) => {
      expect(metadata.labels).toMatchObject({ zone: "south", "storage.liqo.io/available": "true" });
      expect([metadata.labels.old, metadata.labels.bad, metadata.annotations.note]).toEqual([
        undefined,
        undefined,
        undefined,
      ]);
      expect(spec.taints.map(({ value }) => value)).toEqual(["true", "h100"]);
      expect(status.images).toEqual([{ names: ["small:1"] }]);
      expect(status.allocatable).toEqual({ cpu: "8", memory: "4Gi", pods: "20", "nvidia.com/gpu": "2" });
    });
    await warned(agent.home, agent.nodeName, "spec.labels[bad] is ignored");
    await warned(agent.home, agent.nodeName, "spec.resourceQuota.hard[example.com/half] is ignored");

    const since = new Date();
    await agent.restart({ flags });
    await renewals(agent, 3);
    expect(await nodeWrites(agent, since)).toEqual([]);

    await edit({ images: null, resourceQuota: { hard: { cpu: 0, "nvidia.com/gpu": null } } });
    const last = await consumer.waitFor("nodes", agent.nodeName, (node) => !isReady(node));
    expect(last.status.capacity).toEqual({ cpu: "0", memory: "4Gi", pods: "20" });
    expect(last.status.images).toBeUndefined();
    expect(conditionOf(last, "Ready").message).toBe("the provider grants no CPU or no memory");
  });

  test("applies every field of offloadingPatch, and follows the NamespaceMap", async (context) => {
    const term = { matchExpressions: [{ key: "pool", operator: "Exists" }] };
    const { agent, flags, edit } = await declare(context, {}, { namespaces: 2 });
    const placement = {
      nodeSelector: { pool: "gpu" },
      affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [term] } } },
      runtimeClassName: agent.nodeName,
    };
    const toleration = { key: "pool", operator: "Exists" };
    await provider.create({
      apiVersion: "node.k8s.io/v1",
      kind: "RuntimeClass",
      metadata: { name: agent.nodeName },
      handler: "runc",
    });
    context.onTestFinished(() => provider.delete("runtimeclasses", agent.nodeName));
    await edit({
      offloadingPatch: {
        ...placement,
        tolerations: [toleration],
        labelsNotReflected: ["private"],
        annotationsNotReflected: ["private"],
      },
    });
    await agent.start({ flags: [...flags, "--twin-patience=1s"] });

    const marks = { private: "1", public: "1" };
    await agent.home.create(agent.pod("patched", { labels: marks, annotations: marks }));
    const { metadata, spec } = await agent.twin.waitFor("pods", "patched");
    expect(spec).toMatchObject(placement);
    expect(spec.tolerations).toContainEqual(toleration);
    for (const map of [metadata.labels, metadata.annotations])
      expect([map.private, map.public]).toEqual([undefined, "1"]);

    const second = agent.namespaces[1];
    await second.home.create(agent.pod("early"));
    await second.home.waitFor("pods", "early", ({ status }) => !!status.reason);
    expect(await second.twin.list("pods")).toEqual([]);
    await setMapping(agent, 1, "Accepted");
    await second.twin.waitFor("pods", "early");

    await setMapping(agent, 1, "Terminating");
    await consumer.waitFor(
      "nodes",
      agent.nodeName,
      ({ metadata }) => JSON.parse(metadata.annotations["twinlet.dev/agent"]).twinNamespaces.length === 1,
    );
    await second.home.create(agent.pod("late"));
    await second.home.waitFor("pods", "late", ({ status }) => !!status.reason);
    expect(await second.twin.get("pods", "late")).toBeUndefined();
  });

  test("follows its kubeconfig Secret, and keeps the last good one", async (context) => {
    const { agent, flags, edit } = await declare(context);
    const good = readFileSync(agent.kubeconfigs.provider, "utf8");
    const marker = `${agent.kubeconfigs.provider}.ran`;
    const exec = {
      apiVersion: "client.authentication.k8s.io/v1",
      command: "touch",
      args: [marker],
      interactiveMode: "Never",
    };
    await agent.start({ flags: [...flags, "--node-ping-interval=200ms", "--provider-down-after=3s"] });

    for (const [kubeconfig, complaint] of [
      ["{ broken", "the last good kubeconfig stays in use"],
      [withUser(good, { tokenFile: agent.kubeconfigs.provider }), "tokenFile"],
      [withUser(good, { exec }), "--allow-credential-plugin"],
    ]) {
      await agent.home.apply(aKubeconfigSecret("provider", kubeconfig));
      await warned(agent.home, "provider", complaint);
    }
    await edit({ kubeconfigSecretRef: { name: "next" } });
    await warned(agent.home, agent.nodeName, `there is no Secret ${agent.home.namespace}/next`);
    await agent.home.create(agent.pod("still"));
    await agent.twin.waitFor("pods", "still");
    expect(existsSync(marker)).toBe(false);

    await agent.home.apply(aKubeconfigSecret("next", withUser(good, { token: "revoked" })));
    await consumer.waitFor("nodes", agent.nodeName, (node) =>
      expect(conditionOf(node, "Ready").message).toContain("Unauthorized"),
    );
    await agent.home.apply(aKubeconfigSecret("next", good));
    await consumer.waitFor("nodes", agent.nodeName, isReady);
  });

  test("does not start without its objects, and says which is missing", async (context) => {
    const { agent, flags } = await declare(context);
    const fails = async (text: string) => {
      await agent.start({ flags, wait: false });
      await eventually(() => !agent.process.isRunning);
      expect(await agent.stop()).toBe(2);
      expect(agent.process.lines.splice(0)).toEqual([expect.stringContaining(text)]);
    };
    const good = readFileSync(agent.kubeconfigs.provider, "utf8");
    await agent.home.apply(aKubeconfigSecret("provider", withUser(good, { tokenFile: agent.kubeconfigs.provider })));
    await fails("tokenFile");
    await agent.home.delete("secrets", "provider");
    await fails("there is no Secret");
    await agent.home.delete("virtualnodes", agent.nodeName);
    await fails("there is no VirtualNode");
  });

  test("reflects without a Node when createNode is false", async (context) => {
    const { agent, flags } = await declare(context, { createNode: false });
    await agent.start({ flags, wait: false });
    await agent.home.create({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "marker" } });
    await agent.twin.waitFor("configmaps", "marker");
    expect(await agent.stop()).toBe(0);
    expect(await agent.node()).toBeUndefined();
    expect(await consumer.in("kube-node-lease").get("leases", agent.nodeName)).toBeUndefined();
  });
});
