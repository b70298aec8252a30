import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { startBed } from "../bed/start.ts";
import { Cluster } from "../support/cluster.ts";
import { eventuallyFails } from "../support/eventually.ts";
import { installController, type ControllerReplica } from "../support/peered-controller.ts";

// One cluster is enough. The last tests change it for good, so they follow one another.
let cluster: Cluster;
let controller: ControllerReplica;
let stop;
beforeAll(async () => {
  const started = await startBed({ shape: "simulated" });
  stop = started.stop;
  cluster = new Cluster(started.bed, "provider");
  [controller] = await installController(cluster, "primary", { flags: ["--enable-replicator"] });
  for (const document of parseAllDocuments(readFileSync("manifests/rbac/replicator.yaml", "utf8")))
    await cluster.apply(document.toJS());
  await controller.start();
  await eventuallyFails(() => rehearse(misspelt), "unknown field");
});
afterAll(async () => {
  await controller?.kill();
  await stop?.();
});

const apiVersion = "plumber.jnytnai0613.github.io/v1";
const pod = (container = {}, rest = {}) => ({
  deploymentSpec: { template: { spec: { containers: [{ name: "web", image: "web", ...container }], ...rest } } },
});
const service = (port = {}, rest = {}) => ({ serviceSpec: { ports: [{ port: 80, ...port }], ...rest } });
const ingress = (path = {}) => {
  const backend = { service: { name: "web", port: { number: 80 } } };
  const paths = [{ path: "/", pathType: "Prefix", backend, ...path }];
  return { ingressSpec: { rules: [{ host: "web.example.test", http: { paths } }] } };
};
const replicator = (spec = {}, metadata = {}) => ({
  apiVersion,
  kind: "Replicator",
  metadata: { name: "sample", ...metadata },
  spec: {
    replicationNamespace: "absent",
    deploymentName: "web",
    configMapName: "web",
    configMapData: { "index.html": "hello" },
    serviceName: "web",
    ingressName: "web",
    ingressSecureEnabled: true,
    ...pod(),
    ...service(),
    ...ingress(),
    ...spec,
  },
});
const rehearse = (spec) => cluster.request("POST", `/apis/${apiVersion}/replicators?dryRun=All`, replicator(spec));
const admitted = { kind: "Replicator" };
const misspelt = pod({ imagePullPolcy: "Always" });
const container = "spec.deploymentSpec.template.spec.containers[0]";

test.for<[string, object, string]>([
  ["a misspelt pod field", misspelt, `${container}.imagePullPolcy: unknown field`],
  ["a misspelt Service field", service({ targetport: 80 }), "spec.serviceSpec.ports[0].targetport: unknown field"],
  [
    "a mount without a volume",
    pod({ volumeMounts: [{ name: "conf", mountPath: "/conf" }] }),
    `${container}.volumeMounts[0].name: Not found: "conf"`,
  ],
  [
    "a container's bad port",
    pod({ ports: [{ containerPort: 70000 }] }),
    `${container}.ports[0].containerPort: Invalid`,
  ],
  ["a Service's bad port", service({ port: 70000 }), "spec.serviceSpec.ports[0].port: Invalid value: 70000"],
  ["text for a number", service({ port: "80" }), "spec.serviceSpec.ports.port: must be of type int32, not string"],
  ["ports that are no list", { serviceSpec: { ports: 80 } }, "spec.serviceSpec.ports: must be of type"],
  ["a bad quantity", pod({ resources: { limits: { cpu: "much" } } }), "spec.deploymentSpec: quantities must match"],
  ["a node port that is no port", service({ nodePort: 70000 }, { type: "NodePort" }), "ports[0].nodePort: must be"],
  ["a node port on a ClusterIP Service", service({ nodePort: 30001 }), "spec.serviceSpec.ports[0].nodePort: Forbidden"],
  ["an address that is none", service({}, { clusterIP: "here" }), "spec.serviceSpec.clusterIPs[0]: Invalid value"],
  ["a bad key in the ConfigMap", { configMapData: { "a/b": "" } }, "spec.configMapData[a/b]: Invalid value"],
  ["a relative path", ingress({ path: "web" }), "spec.ingressSpec.rules[0].http.paths[0].path: Invalid value"],
  ["a bad annotation", { ingressAnnotations: { "a b": "c" } }, "spec.ingressAnnotations: Invalid value"],
  ["a bad label in the selector", { targetSelector: { matchLabels: { "a b": "c" } } }, "targetSelector.matchLabels: "],
  [
    "a selector without values",
    { targetSelector: { matchExpressions: [{ key: "zone", operator: "In" }] } },
    "spec.targetSelector.matchExpressions[0].values: In takes at least one value",
  ],
  [
    "an override for a container that does not exist",
    { overrides: [{ cluster: "a.b", images: { wbe: "web:2" } }] },
    "spec.overrides[0].images[wbe]: there is no such container, only web",
  ],
  ["an override with no image", { overrides: [{ cluster: "a.b", images: { web: "" } }] }, "it needs an image"],
  ["a Service without a name", { serviceName: undefined }, "serviceSpec needs serviceName"],
  ["mutual TLS without a host", { ingressSpec: { rules: [{}] } }, "ingressSecureEnabled needs ingressSpec.rules"],
])("it refuses %s", async ([, spec, message]) => {
  await expect(rehearse(spec)).rejects.toThrow(message);
});

test("it names the faults of all objects at once", async () => {
  await expect(rehearse({ ...misspelt, ...service({ port: 0 }) })).rejects.toThrow(/imagePullPolcy.*ports\[0\]\.port/);
});

test.for<[string, object]>([
  ["a namespace that is missing, and an unknown target", { targetCluster: ["not.yet"] }],
  ["a node port outside this cluster's range", service({ nodePort: 8080 }, { type: "NodePort" })],
  ["an address outside this cluster's range", service({}, { clusterIP: "192.0.2.9" })],
  ["an address family that this cluster lacks", service({}, { ipFamilies: ["IPv6"] })],
  ["two address families", service({}, { ipFamilyPolicy: "RequireDualStack" })],
  ["a headless Service without ports", { serviceSpec: { clusterIP: "None" } }],
  ["a privileged container", pod({ securityContext: { privileged: true } })],
  [
    "an override for an init container",
    {
      ...pod({}, { initContainers: [{ name: "init", image: "init" }] }),
      overrides: [{ cluster: "a.b", images: { init: "init:2" } }],
    },
  ],
])("it admits %s", async ([, spec]) => {
  expect(await rehearse(spec)).toMatchObject(admitted);
});

test("a name, node port or address in use is no fault, and hides none", async () => {
  const { spec } = await cluster.in("liqo").create({
    apiVersion: "v1",
    kind: "Service",
    metadata: { name: "web" },
    spec: { type: "NodePort", ports: [{ port: 80 }] },
  });
  const { nodePort } = spec.ports[0];
  const rest = { type: "NodePort", clusterIP: spec.clusterIP };
  expect(await rehearse(service({ nodePort }, rest))).toMatchObject(admitted);
  await expect(rehearse(service({ nodePort, port: 70000 }, rest))).rejects.toThrow("ports[0].port: Invalid");
});

test("a change to the spec is checked too, and a rehearsal stores nothing", async () => {
  await cluster.create(replicator({}, { name: "changed" }));
  await expect(cluster.patch("replicators", "changed", { spec: misspelt })).rejects.toThrow("unknown field");
  await cluster.patch("replicators", "changed", { spec: pod({ image: "web:2" }) });
  expect(await cluster.in("liqo").list("deployments")).toEqual([]);
});

test("the primary's quota, Pod Security, policies and other webhooks refuse no Replicator, and hide no fault", async () => {
  const liqo = cluster.in("liqo");
  const admission = "admissionregistration.k8s.io/v1";
  const only = (group, plural) => [
    { apiGroups: [group], apiVersions: ["v1"], resources: [plural], operations: ["CREATE"] },
  ];
  const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
  await cluster.patch("namespaces", "liqo", { metadata: { labels } });
  const metadata = { name: "strict" };
  await liqo.create({ apiVersion: "v1", kind: "ResourceQuota", metadata, spec: { hard: { services: "0" } } });
  await cluster.create({
    apiVersion: admission,
    kind: "ValidatingAdmissionPolicy",
    metadata,
    spec: { matchConstraints: { resourceRules: only("apps", "deployments") }, validations: [{ expression: "false" }] },
  });
  await cluster.create({
    apiVersion: admission,
    kind: "ValidatingAdmissionPolicyBinding",
    metadata,
    spec: { policyName: "strict", validationActions: ["Deny"] },
  });
  const webhook = {
    name: "absent.example.test",
    clientConfig: { service: { namespace: "liqo", name: "absent" } },
    rules: only("networking.k8s.io", "ingresses"),
    admissionReviewVersions: ["v1"],
    sideEffects: "None",
  };
  await cluster.create({
    apiVersion: admission,
    kind: "ValidatingWebhookConfiguration",
    metadata,
    webhooks: [webhook],
  });
  const selector = { matchLabels: { a: "b" } };
  const template = { ...pod().deploymentSpec.template, metadata: { labels: selector.matchLabels } };
  for (const [root, plural, spec, refusal] of [
    ["/api/v1", "services", service().serviceSpec, "exceeded quota"],
    ["/apis/apps/v1", "deployments", { selector, template }, "ValidatingAdmissionPolicy"],
    ["/apis/networking.k8s.io/v1", "ingresses", ingress().ingressSpec, "failed calling webhook"],
  ] as const) {
    const path = `${root}/namespaces/liqo/${plural}?dryRun=All`;
    await eventuallyFails(() => cluster.request("POST", path, { metadata, spec }), refusal);
  }

  expect(await rehearse({ replicationNamespace: "liqo" })).toMatchObject(admitted);
  await expect(rehearse(pod({ ports: [{ containerPort: 70000 }] }))).rejects.toThrow("containerPort: Invalid");
});

test("it blocks nothing while the controller is down, nor once the replicator is off", async () => {
  const hooks = async () =>
    (await cluster.get("validatingwebhookconfigurations", "twinlet")).webhooks.map(({ name }) => name);
  expect(await hooks()).toContain("replicator.twinlet.dev");
  await controller.stop();
  expect(await rehearse(misspelt)).toMatchObject(admitted);
  await controller.start([]);
  expect(await hooks()).not.toContain("replicator.twinlet.dev");
  expect(await rehearse(misspelt)).toMatchObject(admitted);
});

test("an invalid Replicator from before can be labelled, finalized and deleted", async () => {
  await cluster.create(replicator(misspelt, { name: "old", finalizers: ["example.test/hold"] }));
  await controller.restart();
  await eventuallyFails(() => rehearse(misspelt), "unknown field");
  await cluster.patch("replicators", "old", { metadata: { labels: { a: "b" } } });
  await cluster.waitFor("replicators", "old", ({ metadata }) => metadata.finalizers.length === 2);
  await cluster.delete("replicators", "old");
  await cluster.patch("replicators", "old", { spec: { deploymentName: "other" } });
  await cluster.patch("replicators", "old", [{ op: "remove", path: "/metadata/finalizers/0" }], "json");
  await cluster.waitForDeletion("replicators", "old");
});
