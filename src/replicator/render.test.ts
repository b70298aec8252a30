import { expect, test } from "vitest";
import { describeItem, itemsOf, replicasOf } from "./render.ts";

const nginx = "nginx.ingress.kubernetes.io";
const selector = { "twinlet.dev/replicator": "shop" };
const containers = [
  { name: "web", image: "web:1" },
  { name: "log", image: "log:1" },
];
const deploymentSpec = { replicas: 2, template: { spec: { containers } } };
const ingress = { ingressName: "i", ingressSpec: { rules: [{ host: "a.test" }, { host: "b.test" }] } };
const secure = { ...ingress, ingressSecureEnabled: true };
const aReplicator = (spec) => ({
  metadata: { name: "shop" },
  spec: { replicationNamespace: "ns", deploymentName: "d", deploymentSpec, ...spec },
  status: { secrets: { namespace: "ns", server: "server", client: "client" } },
});
const images = (...list) => ({ spec: { template: { spec: { containers: list.map((image) => ({ image })) } } } });
const ownTls = { hosts: ["a.test"], secretName: "own" };

const cases = [
  {
    name: "a Deployment keeps the pods' labels, and takes our selector",
    spec: {
      deploymentSpec: {
        selector: { matchLabels: {} },
        template: { metadata: { labels: { a: "b" } }, spec: { containers } },
      },
    },
    kind: "Deployment",
    want: {
      spec: { selector: { matchLabels: selector }, template: { metadata: { labels: { a: "b", ...selector } } } },
    },
  },
  {
    name: "an override can ask for no replicas",
    spec: { overrides: [{ cluster: "east", replicas: 0 }] },
    kind: "Deployment",
    want: { spec: { replicas: 0 } },
  },
  {
    name: "another cluster's override changes nothing",
    spec: { overrides: [{ cluster: "west", replicas: 0, image: "x" }] },
    kind: "Deployment",
    want: { spec: deploymentSpec },
  },
  {
    name: "an override's image is the first container's",
    spec: { overrides: [{ cluster: "east", image: "x" }] },
    kind: "Deployment",
    want: images("x", "log:1"),
  },
  {
    name: "images by name come before it",
    spec: { overrides: [{ cluster: "east", image: "x", images: { web: "y", log: "z" } }] },
    kind: "Deployment",
    want: images("y", "z"),
  },
  {
    name: "a Service selects the pods",
    spec: { serviceName: "s", serviceSpec: {} },
    kind: "Service",
    want: { spec: { selector } },
  },
  {
    name: "an Ingress has plumber's defaults",
    spec: ingress,
    kind: "Ingress",
    want: { metadata: { annotations: { [`${nginx}/rewrite-target`]: "/" } }, spec: { ingressClassName: "nginx" } },
  },
  {
    name: "an Ingress keeps the class in its spec",
    spec: { ...ingress, ingressSpec: { ingressClassName: "own" } },
    kind: "Ingress",
    want: { spec: { ingressClassName: "own" } },
  },
  {
    name: "a secure Ingress covers the hosts that have no certificate",
    spec: { ...secure, ingressSpec: { ...ingress.ingressSpec, tls: [ownTls] } },
    kind: "Ingress",
    want: { spec: { tls: [ownTls, { hosts: ["b.test"], secretName: "server" }] } },
  },
  {
    name: "no annotation turns verification off",
    spec: { ...secure, ingressAnnotations: { [`${nginx}/auth-tls-verify-client`]: "off" } },
    kind: "Ingress",
    want: {
      metadata: {
        annotations: { [`${nginx}/auth-tls-verify-client`]: "on", [`${nginx}/auth-tls-secret`]: "ns/server" },
      },
    },
  },
];

const rendered = (spec, kind, certificates?) =>
  replicasOf(aReplicator(spec), { cluster: "east", ownerLabels: {}, certificates }).filter(
    (each) => each.kind === kind,
  );

test.for(cases)("$name", ({ spec, kind, want }) => {
  expect(rendered(spec, kind)).toMatchObject([want]);
});

test("an empty annotation drops the default", () => {
  const [{ metadata }] = rendered({ ...ingress, ingressAnnotations: { [`${nginx}/rewrite-target`]: "" } }, "Ingress");
  expect(Object.keys(metadata.annotations!)).toEqual(["twinlet.dev/source-name"]);
});

test("the authority's key is in no Secret", () => {
  const found = rendered(secure, "Secret", { "ca.key": "secret", "ca.crt": "public" });
  expect(JSON.stringify(found.map(({ data }) => data))).toBe('[{"ca.crt":"public"},{}]');
});

test.for([
  ["names alone", { configMapName: "c", serviceName: "s", ingressName: "i" }, ["Deployment ns/d"]],
  ["empty data", { configMapName: "c", configMapData: {} }, ["ConfigMap ns/c", "Deployment ns/d"]],
  ["TLS", secure, ["Secret ns/server", "Secret ns/client", "Deployment ns/d", "Ingress ns/i"]],
] as const)("the objects, given %s", ([, spec, want]) => {
  expect(itemsOf(aReplicator(spec)).map(describeItem)).toEqual(["Namespace ns", ...want]);
});
