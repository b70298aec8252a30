import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { certificateRequest } from "../../src/util/certificates/x509.ts";
import { flowSchemaOf } from "../support/flow-schema.ts";
import { aPod, conditionOf, eventually, eventuallyFails, Identity, isReady, shippedRole } from "../support/index.ts";
import { applyManifests } from "../support/peered-controller.ts";
import { asServiceAccount, providerId, usePeeredClusters } from "../support/peered.ts";
import { aSecret } from "../support/reflected.ts";
import { aKubeconfigSecret } from "../support/virtual-node.ts";

const apiVersion = "offloading.liqo.io/v1beta1";
const options = { consumer: { flags: ["--drain-timeout=15s"] }, third: { install: false } };
const peered = usePeeredClusters(options, async (clusters) => {
  await applyManifests(clusters.consumer, "flow-schemas/controller.yaml");
  // A running controller looks for a right that it lacked only every few minutes.
  await clusters.controllers.consumer.restart();
  await clusters.peer();
});
const tenant = () => peered.tenantAtHome();
const agentOf = (deployment) => deployment.spec.template.spec.containers[0];
const isRunning = (node) => ["Node", "VirtualKubelet"].every((type) => conditionOf(node, type)?.status === "Running");

function aVirtualNode(name: string, spec = {}, clusterID = providerId) {
  const resourceQuota = { hard: { cpu: "4", memory: "8Gi", pods: "110" } };
  const own = { clusterID, kubeconfigSecretRef: { name: "kubeconfig-resourceslice-shared" }, resourceQuota };
  return { apiVersion, kind: "VirtualNode", metadata: { name }, spec: { ...own, ...spec } };
}

function aTemplate(name: string, spec = {}) {
  const required = { containerImage: "example.test/agent:1", createNode: true, disableNetworkCheck: false };
  return {
    apiVersion,
    kind: "VkOptionsTemplate",
    metadata: { name },
    spec: { ...required, metricsEnabled: false, ...spec },
  };
}

async function sliceWithNode(name: string, ...flags: string[]) {
  await peered.cli(["create", "resourceslice", name, `--remote-cluster-id=${providerId}`, ...flags]);
  await tenant().waitFor("virtualnodes", name, isRunning);
}

describe.concurrent("a VirtualNode's agent", () => {
  test("runs with probes, as no root, and never on a virtual node", async () => {
    const { spec } = (await tenant().get("deployments", `vk-${providerId}`)).spec.template;
    expect(spec.securityContext.runAsNonRoot).toBe(true);
    expect(spec.containers[0]).toMatchObject({
      livenessProbe: { httpGet: { path: "/healthz" } },
      readinessProbe: { httpGet: { path: "/readyz" } },
    });
    expect(JSON.stringify(spec.affinity)).toContain('{"key":"liqo.io/type","operator":"DoesNotExist"}');
    const restricted = await peered.consumer.createNamespace("restricted", {
      "pod-security.kubernetes.io/enforce": "restricted",
    });
    const { serviceAccountName, serviceAccount, ...portable } = spec;
    await restricted.create({ apiVersion: "v1", kind: "Pod", metadata: { name: "agent" }, spec: portable });
    const node = await tenant().waitFor("virtualnodes", providerId, isRunning);
    expect(node.status.conditions).toHaveLength(2);
  });

  test("reads Secrets and mints tokens in offloaded namespaces only", async () => {
    const agent = await asServiceAccount(peered.consumer, tenant().namespace!, providerId);
    const [{ home, twin }, plain] = await Promise.all([
      peered.offload("open"),
      peered.consumer.createNamespace("closed"),
    ]);
    await home.create(aSecret("key", { a: "1" }));
    await home.create(aPod("user", { node: providerId, container: { envFrom: [{ secretRef: { name: "key" } }] } }));
    await home.waitFor("pods", "user", isReady);
    expect((await twin.get("secrets", "key")).data).toEqual({ a: btoa("1") });

    const token = (namespace) =>
      agent.request("POST", `/api/v1/namespaces/${namespace}/serviceaccounts/default/token`, {});
    await token("open");
    await expect(token("closed")).rejects.toThrow("403");
    await expect(agent.in(plain.namespace!).list("secrets")).rejects.toThrow("403");
    await expect(agent.in(tenant().namespace!).get("secrets", `kubeconfig-controlplane-${providerId}`)).rejects.toThrow(
      "403",
    );
    await expect(agent.in("kube-system").get("leases", "kube-scheduler")).rejects.toThrow("403");

    await peered.cli(["unoffload", "namespace", "open", "--skip-confirm"]);
    await eventuallyFails(() => token("open"), "403");
  });

  test("has priority for its two Leases, as its controller has, and nobody else gains any", async () => {
    const { consumer } = peered;
    const namespace = tenant().namespace!;
    const lease = (at: string, name: string) => `/apis/coordination.k8s.io/v1/namespaces/${at}/leases/${name}`;
    const renewing = (account: [string, string], path: string) => flowSchemaOf(consumer, account, "PUT", path);
    const [election, heartbeat] = [lease(namespace, providerId), lease("kube-node-lease", providerId)];

    await eventually(async () =>
      expect(await renewing([namespace, providerId], election)).toBe("twinlet-managed-agents"),
    );
    expect(await renewing([namespace, providerId], heartbeat)).toBe("twinlet-managed-agents");
    expect(await renewing(["liqo", "twinlet-controller"], lease("liqo", "twinlet-controller"))).toBe(
      "twinlet-controller",
    );
    expect(await flowSchemaOf(consumer, [namespace, providerId], "GET", "/api/v1/nodes")).toBe("service-accounts");
    expect(await renewing([namespace, providerId], lease("default", "other"))).toBe("service-accounts");
    expect(await renewing([namespace, "default"], election)).toBe("service-accounts");
    expect(await renewing(["liqo", "default"], lease("liqo", "twinlet-controller"))).toBe("service-accounts");
  });

  test("has its own serving certificate approved, and no other", async () => {
    const agent = await asServiceAccount(peered.consumer, tenant().namespace!, providerId);
    const ask = (as, name: string, node: string, hosts: string[]) => {
      const { request } = certificateRequest({
        commonName: `system:node:${node}`,
        organization: "system:nodes",
        hosts,
      });
      const spec = {
        request: btoa(request),
        signerName: "kubernetes.io/kubelet-serving",
        usages: ["digital signature", "server auth"],
      };
      return as.create({
        apiVersion: "certificates.k8s.io/v1",
        kind: "CertificateSigningRequest",
        metadata: { name },
        spec,
      });
    };
    const status = { addresses: [{ type: "InternalIP", address: "192.0.2.77" }] };
    await peered.consumer.create({
      apiVersion: "v1",
      kind: "Node",
      metadata: { name: "real" },
      spec: { unschedulable: true },
      status,
    });
    await ask(agent, "other-node", "real", ["192.0.2.1"]);
    await ask(agent, "with-host", providerId, ["192.0.2.1", "kubernetes.default"]);
    await ask(peered.consumer, "other-user", providerId, ["192.0.2.1"]);
    await ask(agent, "real-address", providerId, ["192.0.2.77"]);
    await ask(agent, "own", providerId, ["192.0.2.1"]);
    await peered.consumer.waitFor("certificatesigningrequests", "own", ({ status }) => !!status.certificate);
    for (const name of ["other-node", "with-host", "other-user", "real-address"])
      expect((await peered.consumer.get("certificatesigningrequests", name)).status, name).toEqual({});
  });

  test.for([
    {
      field: "spec.template",
      node: aVirtualNode("bad", { template: { spec: { template: { spec: { containers: [{ image: "mine" }] } } } } }),
    },
    { field: "spec.vkOptionsTemplateRef", node: aVirtualNode("bad", { vkOptionsTemplateRef: { name: "missing" } }) },
    {
      field: "spec.vkOptionsTemplateRef",
      node: aVirtualNode("bad", { vkOptionsTemplateRef: { namespace: "default" } }),
    },
    { field: "spec.clusterID", node: aVirtualNode("bad", {}, "another") },
    { field: "spec.kubeconfigSecretRef", node: aVirtualNode("bad", { kubeconfigSecretRef: undefined }) },
    {
      field: "spec.resourceQuota.hard[memory]",
      node: aVirtualNode("bad", { resourceQuota: { hard: { memory: "512m" } } }),
    },
    { field: "metadata.name", node: aVirtualNode("n".repeat(64)) },
  ])("is refused for its $field", async ({ field, node }) => {
    await expect(tenant().create(node)).rejects.toThrow(field);
  });
});

describe.concurrent("a VirtualNode", () => {
  test("follows its template, tells the truth while its agent is down, and gives up its Node on request", async () => {
    const templates = peered.consumer.in("liqo");
    await sliceWithNode("tuned", "--network=none");
    expect((await tenant().get("virtualnodes", "tuned")).metadata.annotations["twinlet.dev/network"]).toBe("none");
    await templates.create(
      aTemplate("tuned", {
        nodeExtraLabels: { tier: "gold" },
        reflectorsConfig: { endpointslice: { workers: 10, type: "DenyList" } },
        extraArgs: ["--enable-apiserver-support"],
      }),
    );
    await tenant().patch("virtualnodes", "tuned", { spec: { vkOptionsTemplateRef: { name: "tuned" } } });
    await peered.consumer.waitFor("nodes", "tuned", ({ metadata }) => metadata.labels.tier === "gold");
    await tenant().waitFor("virtualnodes", "tuned", (node) => {
      expect(conditionOf(node, "VirtualKubelet").message).toContain("ignored: reflectorsConfig.endpointslice.type");
    });
    await templates.patch("vkoptionstemplates", "tuned", { spec: { containerImage: "example.test/agent:2" } });
    await tenant().waitFor(
      "deployments",
      "vk-tuned",
      (deployment) => agentOf(deployment).image === "example.test/agent:2",
    );

    await peered.agents.hold("tuned");
    await tenant().waitFor(
      "virtualnodes",
      "tuned",
      (node) => conditionOf(node, "VirtualKubelet").reason === "AgentUnavailable",
    );
    peered.agents.release("tuned");
    await tenant().waitFor("virtualnodes", "tuned", isRunning);

    await tenant().patch("virtualnodes", "tuned", { spec: { createNode: false } });
    await peered.consumer.waitForDeletion("nodes", "tuned");
    await tenant().waitFor("virtualnodes", "tuned", (node) => {
      expect(node.status.conditions).toMatchObject([{ type: "Node", status: "None" }, { status: "Running" }]);
    });
    expect(await peered.consumer.get("nodes", "tuned")).toBeUndefined();
  });

  test("never takes over a ServiceAccount that has its name", async () => {
    const account = await tenant().create({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "held" } });
    const node = aVirtualNode("held", { kubeconfigSecretRef: { name: "none" } });
    await expect(tenant().create(node)).rejects.toThrow("held is not ours");

    const { home } = await peered.offload("unshared");
    await tenant().create({ ...node, metadata: { name: "held", labels: { "liqo.io/webhook-skip": "true" } } });
    await tenant().waitFor(
      "virtualnodes",
      "held",
      (now) => conditionOf(now, "VirtualKubelet")?.reason === "AccountTaken",
    );
    const asHolder = await asServiceAccount(peered.consumer, tenant().namespace!, "held");
    await eventuallyFails(() => asHolder.in(home.namespace!).list("secrets"), "403");
    await expect(asHolder.list("nodes")).rejects.toThrow("403");
    expect(JSON.stringify(await peered.consumer.get("flowschemas", "twinlet-managed-agents"))).not.toContain('"held"');
    await tenant().delete("virtualnodes", "held");
    await tenant().waitForDeletion("virtualnodes", "held");
    expect(await tenant().get("serviceaccounts", "held")).toEqual(account);
  });

  test("gets a new Node if createNode is turned on again in mid-drain", async () => {
    const [{ home }] = await Promise.all([peered.offload("wavering"), sliceWithNode("wavering")]);
    await home.create(aPod("guarded", { node: "wavering", labels: { app: "guarded" } }));
    const spec = { minAvailable: 1, selector: { matchLabels: { app: "guarded" } } };
    await home.create({ apiVersion: "policy/v1", kind: "PodDisruptionBudget", metadata: { name: "guard" }, spec });
    await home.waitFor("poddisruptionbudgets", "guard", ({ status }) => status.currentHealthy === 1);

    await tenant().patch("virtualnodes", "wavering", { spec: { createNode: false } });
    const before = await peered.consumer.waitFor("nodes", "wavering", (node) => !!node.spec.unschedulable);
    await tenant().patch("virtualnodes", "wavering", { spec: { createNode: true } });
    await home.delete("poddisruptionbudgets", "guard");
    await peered.consumer.waitFor("nodes", "wavering", (node) => {
      expect(node.metadata.uid).not.toBe(before.metadata.uid);
      expect([isReady(node), node.spec.unschedulable]).toEqual([true, undefined]);
    });
  });

  test("advertises only its share of a slice that it has with another", async () => {
    await sliceWithNode("shared");
    const capacityOf = (name: string, cpu: string) =>
      peered.consumer.waitFor("nodes", name, ({ status }) => status.allocatable?.cpu === cpu);
    await tenant().create(aVirtualNode("second"));
    const both = await Promise.all([capacityOf("shared", "2"), capacityOf("second", "2")]);
    for (const { status } of both) expect(status.allocatable).toMatchObject({ memory: "4Gi", pods: "55" });
    await tenant().delete("virtualnodes", "second");
    await tenant().waitForDeletion("virtualnodes", "second");
    await capacityOf("shared", "4");
  });

  test("is drained within the deadline whatever a budget says, and its credentials go last", async () => {
    const [{ home, twin }] = await Promise.all([peered.offload("drained"), sliceWithNode("leaving")]);
    await home.create(aPod("guarded", { node: "leaving", labels: { app: "guarded" } }));
    const spec = { minAvailable: 1, selector: { matchLabels: { app: "guarded" } } };
    await home.create({ apiVersion: "policy/v1", kind: "PodDisruptionBudget", metadata: { name: "guard" }, spec });
    await home.waitFor("poddisruptionbudgets", "guard", ({ status }) => status.currentHealthy === 1);

    await tenant().delete("resourceslices.authentication.liqo.io", "leaving");
    await tenant().waitFor("virtualnodes", "leaving", (node) =>
      expect(conditionOf(node, "Node").message).toContain("disruption budget"),
    );
    expect(await tenant().get("secrets", "kubeconfig-resourceslice-leaving")).toBeDefined();
    expect(await peered.tenantAway().get("quotas", "leaving-c34af51dd912")).toBeDefined();

    await tenant().waitForDeletion("virtualnodes", "leaving");
    const left = await Promise.all([
      home.get("pods", "guarded"),
      twin.get("pods", "guarded"),
      peered.consumer.get("nodes", "leaving"),
      tenant().get("deployments", "vk-leaving"),
      tenant().get("serviceaccounts", "leaving"),
      peered.consumer.get("clusterrolebindings", "liqo-node-leaving"),
    ]);
    expect(left.filter(Boolean)).toEqual([]);
    await tenant().waitForDeletion("secrets", "kubeconfig-resourceslice-leaving");
    await peered.tenantAway().waitForDeletion("quotas", "leaving-c34af51dd912");
  });
});

describe("with a Secret for a provider that has nothing installed", () => {
  const id = "bare";
  const clusterSelector = {
    nodeSelectorTerms: [{ matchExpressions: [{ key: "liqo.io/remote-cluster-id", operator: "In", values: [id] }] }],
  };
  const bare = () => peered.consumer.in(`liqo-tenant-${id}`);
  const runIn = async (name: string, spec = {}) => {
    const { home } = await peered.offload(name, { clusterSelector, ...spec });
    await home.create(aPod("app", { node: id }));
    await home.waitFor("pods", "app", isReady);
  };

  test("the consumer's controller uses a namespace that it is given, and says why it can make none", async () => {
    const identity = new Identity(peered.third, "guest");
    await Promise.all([identity.create(), peered.third.createNamespace("given")]);
    await identity.grant(shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), "given");
    await identity.writeKubeconfig(peered.bed.path("guest.yaml"));
    await peered.consumer.createNamespace(bare().namespace, {
      "liqo.io/tenant-namespace": "true",
      "liqo.io/remote-cluster-id": id,
    });
    await bare().create(aKubeconfigSecret("access", readFileSync(peered.bed.path("guest.yaml"), "utf8")));
    await bare().create(aVirtualNode(id, { kubeconfigSecretRef: { name: "access" } }, id));

    await runIn("lodger", { namespaceMappingStrategy: "SelectedName", remoteNamespaceName: "given" });
    expect(await peered.third.in("given").get("pods", "app")).toBeDefined();
    const denied = await peered.consumer.createNamespace("denied");
    await denied.create({
      apiVersion,
      kind: "NamespaceOffloading",
      metadata: { name: "offloading" },
      spec: { clusterSelector },
    });
    const { status } = await denied.waitFor(
      "namespaceoffloadings",
      "offloading",
      ({ status }) => status?.offloadingPhase === "AllFailed",
    );
    expect(JSON.stringify(status.remoteNamespacesConditions[id])).toContain("may not run pods");
  });

  const storeAdminKubeconfigOf = (cluster: "provider" | "third") =>
    bare().patch("secrets", "access", {
      data: { kubeconfig: btoa(readFileSync(peered.bed.kubeconfig(cluster, "inside"), "utf8")) },
    });

  test("another cluster's kubeconfig in the Secret makes nothing there", async () => {
    await storeAdminKubeconfigOf("provider");
    await eventually(() => expect(peered.controllers.consumer.output).toContain("belongs to another provider"));
    expect(await peered.provider.get("namespaces", "given")).toBeUndefined();
    expect(isReady(await peered.third.in("given").get("pods", "app"))).toBe(true);
  });

  test("with more rights it makes twin namespaces, and in the end removes only those", async () => {
    await storeAdminKubeconfigOf("third");
    await runIn("owner");
    const made = `owner-${peered.ids.consumer}`;
    expect((await peered.third.get("namespaces", made)).metadata.labels["pod-security.kubernetes.io/enforce"]).toBe(
      "baseline",
    );

    // What a crash leaves between making a twin and saying so.
    const { labels, annotations } = (await peered.third.get("namespaces", made)).metadata;
    const unrecorded = { ...annotations, "liqo.io/original-name": "unrecorded" };
    await peered.third.create({
      apiVersion: "v1",
      kind: "Namespace",
      metadata: { name: "unrecorded", labels, annotations: unrecorded },
    });

    await bare().delete("virtualnodes", id);
    await bare().waitForDeletion("virtualnodes", id);
    for (const name of [made, "unrecorded"]) await peered.third.waitForDeletion("namespaces", name);
    expect((await peered.third.get("namespaces", "given")).status.phase).toBe("Active");
    expect(await peered.third.in("given").list("pods")).toEqual([]);
  });
});
