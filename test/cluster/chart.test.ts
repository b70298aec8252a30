import { expect, test } from "vitest";
import { parseAllDocuments, stringify } from "yaml";
import { homeRights } from "../../src/api/sync-rights.ts";
import { loadRules } from "../../src/custom-resources/config.ts";
import { helm } from "../support/helm.ts";
import { scratchFiles } from "../support/scratch-files.ts";
import { rightsIn, sampleSync } from "../support/sync-sample.ts";
import { twinlet } from "../support/twinlet.ts";

const chart = "manifests/chart";
const direct = "mode=agent,agent.nodeName=gpu,agent.kubeconfigSecret=gpu,agent.map.ml=team-a";
const everything = {
  image: { repository: "example.test:5000/twinlet", tag: 20260101, digest: `sha256:${"a".repeat(64)}` },
  imagePullSecrets: [{ name: "pull" }],
  common: {
    nodeSelector: { pool: "on" },
    tolerations: [{ key: "a", operator: "Exists", tolerationSeconds: 3000000 }],
    priorityClassName: "high",
    podAnnotations: { note: 'a: "b"\n---\n{{ c }} <é> #' },
  },
  metrics: { serviceMonitor: { enabled: true, labels: { release: "123" } } },
  offloading: { runtimeClass: { enabled: true }, defaultNodeResources: { cpu: 0.5, memory: 8000000000 } },
  discovery: { config: { clusterID: "farm", clusterLabels: { zone: "b", "example.test/a": "no" } } },
  apiServer: { address: "https://10.0.0.1:6443" },
  controllerManager: {
    resources: { limits: { cpu: 2 } },
    extraArgs: ["--klog.v=4"],
    webhookClients: ["10.0.0.0/24"],
    config: {
      enableResourceEnforcement: false,
      tenantsMay: ["nodeName", "externalIPs"],
      tenantCeiling: { cpu: "8" },
      tenantKinds: ["widgets.example.test"],
      tenantImports: ["tiers.example.test"],
    },
  },
  sync: sampleSync,
  virtualKubelet: { replicas: 2, network: "none", extra: { args: ["--node-extra-labels=a=b"] } },
};

const objectsIn = (text) =>
  parseAllDocuments(text, { version: "1.1" })
    .map((document) => document.toJS())
    .filter((object) => object && object.kind !== "Namespace");
const byName = (objects) =>
  Object.fromEntries(objects.map((each) => [`${each.kind} ${each.metadata.namespace}/${each.metadata.name}`, each]));
const podOf = (objects, kind = "Deployment") => objects.find((each) => each.kind === kind).spec.template.spec;

async function installed(args) {
  const { code, stdout, stderr } = await twinlet(["install", "-o", "yaml", ...args]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return objectsIn(stdout);
}

test("Helm finds nothing to object to", async () => {
  const { code, stdout } = await helm(["lint", "--strict", chart]);
  expect(code, stdout).toBe(0);
});

test.for<[string, object, string[]]>([
  ["the defaults", {}, []],
  ["nearly every value", everything, []],
  ["the replicator", { replicator: { enabled: true, certificateLifetime: "48h" } }, []],
  ["an agent", {}, ["--set", direct]],
  ["an agent with nearly every value", everything, ["--set", `${direct},agent.map.web=team-b,agent.capacity.cpu=8`]],
  [
    "removed values",
    {},
    [
      "--set",
      "controllerManager.resources=null,common.tolerations=null,common.flowSchemas=null,virtualKubelet.network=null,storage.enabled=false",
    ],
  ],
  ["lists", {}, ["--set", "imagePullSecrets[0].name=a,controllerManager.config.ingressClasses={a,b}"]],
])("the installer makes what Helm makes of %s", async ([, values, args]) => {
  const all = ["-f", scratchFiles({ "values.yaml": stringify(values, { version: "1.1" }) })("values.yaml"), ...args];
  const { code, stdout, stderr } = await helm(["template", "twinlet", chart, "-n", "liqo", "--no-hooks", ...all]);
  expect(code, stderr).toBe(0);
  const helms = objectsIn(stdout.replaceAll("managed-by: Helm", "managed-by: twinlet-install"));
  expect(byName(await installed(all))).toEqual(byName(helms));
});

const rolesIn = (objects) =>
  objects.flatMap(({ kind, metadata, rules }) => {
    // The controller binds this one in each offloaded namespace.
    const namespace = metadata.name === "twinlet-node-namespace" ? "ml" : metadata.namespace;
    return kind.endsWith("Role") && metadata.name !== "twinlet-controller" ? [{ namespace, rules }] : [];
  });

test.for<[string, string[]]>([
  ["a controller", []],
  ["an agent", ["--set", direct]],
])("for %s, the value sync adds just the rights that it needs, and restarts nothing", async ([, args]) => {
  const file = scratchFiles({ v: JSON.stringify({ sync: sampleSync }) })("v");
  const [plain, synced] = await Promise.all([installed(args), installed(["-f", file, ...args])]);
  const { metadata, data } = synced.find(({ kind }) => kind === "ConfigMap");
  const { rules } = await loadRules(data["config.yaml"], "the ConfigMap");
  expect(rules.document).toEqual({ sync: sampleSync });
  expect(rightsIn(rolesIn(synced))).toEqual(rightsIn([...rolesIn(plain), ...homeRights(rules, ["ml"])]));
  expect(podOf(synced)).toEqual(podOf(plain));
  expect(podOf(plain).containers[0].args).toContainEqual(expect.stringMatching(`config-map=(liqo/)?${metadata.name}$`));
});

test("an agent's configuration has the pools and devices of its values, which the installer checks", async () => {
  const agent = { pools: { gpu: { capacity: { cpu: 8 } } }, devices: [{ class: "gpu", driver: "gpu", count: 2 }] };
  const objects = await installed(["-f", scratchFiles({ v: JSON.stringify({ agent }) })("v"), "--set", direct]);
  const { rules } = await loadRules(objects.find(({ kind }) => kind === "ConfigMap").data["config.yaml"], "it");
  expect(rules.declared).toMatchObject({ pools: [{ value: "gpu", capacity: { cpu: "8" } }], devices: [{ count: 2 }] });

  const refused = await twinlet(["install", "--set", `${direct},agent.pools.gpu.capacity.cpu=many`, "-o", "yaml"]);
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("pools.gpu.capacity.cpu")]);
});

test("twinlet sync rights prints those rights for one account", async () => {
  const text = JSON.stringify({ sync: sampleSync });
  const file = scratchFiles({ v: text })("v");
  const { code, stdout, stderr } = await twinlet(["sync", "rights", file, "--account=ops:gpu", "--namespaces=ml"]);
  expect(code, stderr).toBe(0);
  const objects = objectsIn(stdout);
  expect(rightsIn(rolesIn(objects))).toEqual(rightsIn(homeRights((await loadRules(text, "v")).rules, ["ml"])));
  expect(objects.flatMap(({ subjects = [] }) => subjects)).toEqual(
    rolesIn(objects).map(() => ({ kind: "ServiceAccount", namespace: "ops", name: "gpu" })),
  );
});

test("the installer refuses a sync value that its agents would refuse", async () => {
  const { code, stdout, stderr } = await twinlet([
    "install",
    "--set",
    "sync.toHost.secrets.enabeld=true",
    "-o",
    "yaml",
  ]);
  expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
  expect(stderr).toContain("sync.toHost.secrets.enabeld");
});

test("a user's text stays text", async () => {
  const objects = await installed(["-f", scratchFiles({ v: JSON.stringify(everything) })("v")]);
  expect(objects.find(({ kind }) => kind === "Deployment").spec.template.metadata.annotations).toEqual(
    everything.common.podAnnotations,
  );
  expect(podOf(objects).containers[0].args).toContain("--default-node-resources=cpu=0.5,memory=8000000000");
});

test("Liqo's names for the enforcement values reach the controller", async () => {
  const objects = await installed([
    "--set",
    "controllerManager.config.defaultLimitsEnforcement=Hard,controllerManager.config.enableResourceEnforcement=false",
  ]);
  expect(podOf(objects).containers[0].args).toEqual(
    expect.arrayContaining(["--default-limits-enforcement=Hard", "--enable-resource-enforcement=false"]),
  );
});

test.for([
  ["controllerManager.config.defaultLimitEnforcement=Hard", "defaultLimitEnforcement"],
  ["controllerManager.config.defaultLimitsEnforcement=Firm", "defaultLimitsEnforcement"],
  ["controllerManager.replicas=two", "replicas"],
  ["virtualKubelet.network=bridged", "network"],
  ["offloading.defaultNodeResources.cpu=many", "cpu"],
  ["sync.fromHost.secrets.enabled=true", "mappings.byName"],
  ["controllerManager.config.tenantKinds={secrets}", "tenantKinds"],
  ["replicator.certificateLifetime=1y", "certificateLifetime"],
  [`${direct},replicator.enabled=true`, "replicator.enabled needs mode=controller"],
  ["agent.nodeName=gpu", "needs mode=agent"],
  ["mode=agent,agent.nodeName=gpu", "agent.kubeconfigSecret"],
])("both refuse %s by name", async ([value, name]) => {
  const results = [
    await helm(["template", "twinlet", chart, "--set", value]),
    await twinlet(["install", "--set", value, "-o", "yaml"]),
  ];
  for (const { code, stdout, stderr } of results) {
    expect({ failed: code !== 0, stdout }).toEqual({ failed: true, stdout: "" });
    expect(stderr).toContain(name);
  }
});

test("the installer refuses a flag that its pod would refuse", async () => {
  const { code, stderr } = await twinlet([
    "install",
    "--set",
    "virtualKubelet.extra.args={--node-tant=false}",
    "-o",
    "yaml",
  ]);
  expect(code).toBe(2);
  expect(stderr).toContain("did you mean --node-taint?");
});

test("a values file saved on Windows reads like a clean one", async () => {
  const text = "storage:\n  enabled: no\nimage:\n  tag: 2026-01-02\n";
  const path = scratchFiles({ clean: text, windows: Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le") });
  const clean = await installed(["-f", path("clean")]);
  expect(podOf(clean).containers[0].image).toBe("twinlet:2026-01-02");
  expect(await installed(["-f", path("windows")])).toEqual(clean);
});

test("a values file in a legacy code page is refused, not misread", async () => {
  const path = scratchFiles({ v: Buffer.from("common:\n  podAnnotations:\n    owner: José\n", "latin1") });
  const { stderr } = await twinlet(["install", "-f", path("v"), "-o", "yaml"]);
  expect(stderr).toContain("common.podAnnotations.owner has bytes that are not text");
});
