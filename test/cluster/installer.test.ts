import { afterAll, beforeAll, expect, test } from "vitest";
import { startBed } from "../bed/start.ts";
import { Cluster } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { helm } from "../support/helm.ts";
import { twinlet, TwinletProcess } from "../support/twinlet.ts";

// KWOK reports the pods as ready and runs none, so this is about the objects alone. The tests follow one another.
let cluster: Cluster;
let stop;
beforeAll(async () => {
  const started = await startBed({ shape: "simulated" });
  stop = started.stop;
  cluster = new Cluster(started.bed, "provider");
});
afterAll(() => stop?.());

const cli = (...args) => twinlet([...args, "--kubeconfig", cluster.kubeconfig]);
const helmInstall = (...args) =>
  helm(["install", "twinlet", "manifests/chart", "-n", "liqo", ...args], { kubeconfig: cluster.kubeconfig });
const plurals = [
  "customresourcedefinitions",
  "clusterroles",
  "clusterrolebindings",
  "roles",
  "rolebindings",
  "deployments",
  "services",
  "poddisruptionbudgets",
  "storageclasses",
  "runtimeclasses",
];

/** A value that imports into this namespace. */
const importInto = (namespace) => [
  "--set",
  `sync.fromHost.secrets.enabled=true,sync.fromHost.secrets.mappings.byName.certs/ca=${namespace}/ca`,
];

async function contents() {
  const lists = await Promise.all(plurals.map((plural) => cluster.list(plural)));
  return lists.flatMap((list, at) => list.map(({ metadata }) => `${plurals[at]} ${metadata.name} ${metadata.uid}`));
}

async function refused(result, message) {
  const before = await contents();
  const { code, stderr } = await result();
  expect(stderr).toContain(message);
  expect(code).not.toBe(0);
  expect(await contents()).toEqual(before);
}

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

test("it installs, changes nothing the second time, prunes, refuses while in use, and leaves nothing", async () => {
  const before = await contents();
  const liqo = await cluster.createNamespace("liqo", { "pod-security.kubernetes.io/enforce": "restricted" });
  const withClass = ["install", "--set", "offloading.runtimeClass.enable=true", ...importInto("inbox")];
  expect(await cli(...withClass)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("twinlet-controller is ready"),
  });
  const first = await liqo.get("deployments", "twinlet-controller");
  expect(first.status.readyReplicas).toBe(2);
  expect(await cluster.in("inbox").get("roles", "twinlet-node-sync")).toBeDefined();
  expect((await cli(...withClass)).code).toBe(0);
  expect((await liqo.get("deployments", "twinlet-controller")).metadata.generation).toBe(first.metadata.generation);
  const agent = "mode=agent,agent.nodeName=gpu,agent.kubeconfigSecret=gpu,agent.map.default=a";
  await refused(() => cli("install", "--set", agent), "twinlet is installed with mode=controller");
  await refused(() => cli("install", "-n", "other"), "belongs to the installation twinlet in namespace liqo");

  expect((await cli("install", "--set", "image.tag=2")).stdout).toContain("Deleted RuntimeClass liqo");
  expect(
    (await liqo.list("pods"))
      .filter((pod) => !pod.metadata.deletionTimestamp)
      .map((pod) => pod.spec.containers[0].image),
  ).toEqual(["twinlet:2", "twinlet:2"]);

  await liqo.create({
    apiVersion: "offloading.liqo.io/v1beta1",
    kind: "VirtualNode",
    metadata: { name: "gpu" },
    spec: {},
  });
  await refused(() => cli("uninstall"), 'VirtualNode liqo/gpu (run "twinlet unpeer"');
  expect((await liqo.get("deployments", "twinlet-controller")).spec.replicas).toBe(2);
  await liqo.delete("virtualnodes", "gpu");
  expect(await cli("uninstall")).toMatchObject({ code: 0 });
  expect(await contents()).toEqual(before);
  expect((await cluster.get("namespaces", "inbox")).status.phase).toBe("Active");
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
