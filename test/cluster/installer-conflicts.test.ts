import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { eventually, eventuallySucceeds } from "../support/eventually.ts";
import { flowSchemaOf } from "../support/flow-schema.ts";
import { helm } from "../support/helm.ts";
import { cli, cluster, contents, importInto, refused, useBareCluster } from "../support/installer.ts";
import { asServiceAccount } from "../support/peered-accounts.ts";
import { twinlet, TwinletProcess } from "../support/twinlet.ts";

// The tests follow one another.
useBareCluster();

const helmInstall = (...args) =>
  helm(["install", "twinlet", "manifests/chart", "-n", "liqo", ...args], { kubeconfig: cluster.kubeconfig });

test("Liqo's CRDs stop both installers, and survive an uninstall", async () => {
  const name = "virtualnodes.offloading.liqo.io";
  const version = { name: "v1beta1", served: true, storage: true, schema: { openAPIV3Schema: { type: "object" } } };
  await cluster.create({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name },
    spec: {
      group: "offloading.liqo.io",
      names: { kind: "VirtualNode", plural: "virtualnodes" },
      scope: "Namespaced",
      versions: [version],
    },
  });
  await refused(() => cli("install"), "the Under Liqo way");
  expect(await cluster.get("namespaces", "liqo")).toBeUndefined();
  await refused(() => helmInstall(), "the Under Liqo way");
  await refused(() => cli("uninstall"), "nothing named twinlet is installed");
  expect((await cluster.get("customresourcedefinitions", name)).metadata.generation).toBe(1);
  await cluster.delete("customresourcedefinitions", name);
  await cluster.waitForDeletion("customresourcedefinitions", name);
});

test("a name that is taken, a missing kind and a missing Secret are found before anything is written", async () => {
  await cluster.create({
    apiVersion: "storage.k8s.io/v1",
    kind: "StorageClass",
    metadata: { name: "mine" },
    provisioner: "example.test/x",
  });
  await refused(
    () => cli("install", "--set", "storage.virtualStorageClassName=mine"),
    "StorageClass mine exists already",
  );
  await refused(() => cli("install", "--set", "metrics.serviceMonitor.enabled=true"), "no ServiceMonitor kind");
  const agent = "mode=agent,agent.nodeName=gpu,agent.kubeconfigSecret=gpu,agent.map.";
  await refused(() => cli("install", "--set", `${agent}default=a`), "there is no Secret liqo/gpu");
  await refused(() => cli("install", "--set", `${agent}absent=a`), "the namespace absent, which does not exist");
});

const replicating = ["--set", "replicator.enabled=true"];
const plumber = "plumber.jnytnai0613.github.io";
const replicator = {
  apiVersion: `${plumber}/v1`,
  kind: "Replicator",
  metadata: { name: "web" },
  spec: {
    replicationNamespace: "web",
    deploymentName: "web",
    deploymentSpec: { template: { spec: { containers: [{ name: "web", image: "web" }] } } },
  },
};

test("an agent's Leases get priority, and someone who may not manage FlowSchemas installs without", async () => {
  const ops = await cluster.createNamespace("ops");
  await ops.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "gpu" } });
  const values = "mode=agent,agent.nodeName=gpu,agent.kubeconfigSecret=gpu,agent.map.ops=a";
  const install = ["install", "-n", "ops", "--wait=false", "--set", values];
  const before = await contents();

  expect(await cli(...install)).toMatchObject({ code: 0 });
  for (const namespace of ["ops", "kube-node-lease"]) {
    const lease = `/apis/coordination.k8s.io/v1/namespaces/${namespace}/leases/gpu`;
    await eventually(async () =>
      expect(await flowSchemaOf(cluster, ["ops", "twinlet-agent"], "PUT", lease)).toBe("twinlet-agent.ops.twinlet"),
    );
  }
  expect(await cli("uninstall", "-n", "ops")).toMatchObject({ code: 0 });
  expect(await contents()).toEqual(before);

  const { groups } = await cluster.request("GET", "/apis");
  const apiGroups = ["", "monitoring.coreos.com", ...groups.map(({ name }) => name)];
  const rbac = { apiVersion: "rbac.authorization.k8s.io/v1", metadata: { name: "no-flow-schemas" } };
  const rules = [
    { apiGroups: apiGroups.filter((name) => !name.startsWith("flowcontrol")), resources: ["*"], verbs: ["*"] },
  ];
  await cluster.create({ ...rbac, kind: "ClusterRole", rules });
  await cluster.create({
    ...rbac,
    kind: "ClusterRoleBinding",
    roleRef: { apiGroup: "rbac.authorization.k8s.io", kind: "ClusterRole", name: rbac.metadata.name },
    subjects: [{ kind: "ServiceAccount", namespace: "ops", name: "default" }],
  });
  const limited = await asServiceAccount(cluster, "ops", "default");
  await eventuallySucceeds(() => limited.list("nodes"));
  const asLimited = (...args) => twinlet([...args, "--kubeconfig", limited.kubeconfig]);
  await refused(() => asLimited(...install), "add --set common.flowSchemas=false");
  expect(await asLimited(...install, "--set", "common.flowSchemas=false")).toMatchObject({ code: 0, stderr: "" });
  expect(await asLimited("uninstall", "-n", "ops")).toMatchObject({ code: 0, stderr: "" });
});

test("beside plumber itself it installs only with the replicator off, and leaves plumber's objects alone", async () => {
  // This and the remaining tests install here.
  await cluster.createNamespace("liqo", { "pod-security.kubernetes.io/enforce": "restricted" });
  const name = `replicators.${plumber}`;
  const crd = parse(readFileSync(`manifests/crds/${plumber}_replicators.yaml`, "utf8"));
  await cluster.create({ ...crd, metadata: { name } });
  const { metadata } = await eventuallySucceeds(() => cluster.create(replicator));
  const before = await contents();
  await refused(() => cli("install", ...replicating), "is plumber's own");
  await refused(() => helmInstall(...replicating), "install with replicator.enabled=false");
  expect(await cli("install", "--wait=false")).toMatchObject({ code: 0 });
  expect(await cli("uninstall")).toMatchObject({ code: 0 });
  expect(await contents()).toEqual(before);
  expect((await cluster.get("replicators", "web")).metadata).toEqual(metadata);
  await cluster.delete("customresourcedefinitions", name);
  await cluster.waitForDeletion("customresourcedefinitions", name);
});

test("Replicators outlast turning the replicator off and hold up an uninstall, which then leaves nothing", async () => {
  const before = await contents();
  expect(await cli("install", "--wait=false", ...replicating)).toMatchObject({ code: 0 });
  const { metadata } = await eventuallySucceeds(() => cluster.create(replicator));
  const detector = { apiVersion: `${plumber}/v1`, kind: "ClusterDetector", metadata: { name: "a.b" } };
  await eventuallySucceeds(() => cluster.in("default").create(detector));

  expect((await cli("install", "--wait=false")).stdout).toContain("Deleted ClusterRole twinlet-replicator");
  expect((await cluster.get("replicators", "web")).metadata).toEqual(metadata);
  await refused(() => cli("uninstall"), "Replicator web (delete it while replicator.enabled is true");
  await cluster.delete("replicators", "web");
  expect(await cli("uninstall")).toMatchObject({ code: 0 });
  expect(await contents()).toEqual(before);
  await expect(cluster.list("clusterdetectors")).rejects.toMatchObject({ status: 404 });
});

test("it says why a pod is not ready", async () => {
  const installing = new TwinletProcess();
  installing.spawn(cluster.bed, ["install", "--set", "common.nodeSelector.pool=none"], {
    KUBECONFIG: cluster.bed.kubeconfig("provider", "inside"),
  });
  await eventually(() => expect(installing.lines.join("\n")).toContain("didn't match Pod's node affinity/selector"));
  expect(await installing.end("SIGINT")).toBe(1);
  expect((await cli("uninstall")).code).toBe(0);
});

test("it leaves a Helm release to Helm, and takes over the CRDs that one has left", async () => {
  expect(await helmInstall(...importInto("tray"))).toMatchObject({ code: 0 });
  expect(await cluster.in("tray").get("roles", "twinlet-node-sync")).toBeDefined();
  await refused(() => cli("install"), "installed by Helm");
  await refused(() => cli("uninstall"), "installed by Helm");
  await helm(["uninstall", "twinlet", "-n", "liqo", "--no-hooks", "--wait"], { kubeconfig: cluster.kubeconfig });
  expect((await cluster.get("namespaces", "tray")).status.phase).toBe("Active");
  const kept = await cluster.get("customresourcedefinitions", "virtualnodes.offloading.liqo.io");
  expect(await cli("install")).toMatchObject({ code: 0 });
  expect((await cluster.get("customresourcedefinitions", kept.metadata.name)).metadata.uid).toBe(kept.metadata.uid);
});

test("Helm keeps Replicators when the replicator is turned off and on, and its hook may look for them", async () => {
  const { kubeconfig } = cluster;
  expect(await cli("uninstall")).toMatchObject({ code: 0 });
  expect(await helmInstall(...replicating)).toMatchObject({ code: 0 });
  const { metadata } = await eventuallySucceeds(() => cluster.create(replicator));
  const upgrade = (enabled) =>
    helm(["upgrade", "twinlet", "manifests/chart", "-n", "liqo", "--set", `replicator.enabled=${enabled}`], {
      kubeconfig,
    });
  expect(await upgrade(false)).toMatchObject({ code: 0 });
  expect(await cluster.get("clusterroles", "twinlet-replicator")).toBeUndefined();

  const hooks = parseAllDocuments((await helm(["get", "hooks", "twinlet", "-n", "liqo"], { kubeconfig })).stdout);
  for (const object of hooks.map((each) => each.toJS())) if (object.kind !== "Job") await cluster.apply(object);
  const hook = await asServiceAccount(cluster, "liqo", "twinlet-uninstall");
  await refused(() => twinlet(["uninstall", "--helm-hook", "--kubeconfig", hook.kubeconfig]), "Replicator web (");

  expect(await upgrade(true)).toMatchObject({ code: 0 });
  expect((await cluster.get("replicators", "web")).metadata).toEqual(metadata);
});
