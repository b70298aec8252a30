// Translation under a mapping that renames copies, and puts two namespaces into one.
import { describe, expect, test } from "vitest";
import { aContext, aMapping, joinedMapping, qualified, sharedMapping } from "../../test/support/context.ts";
import { matchesSelector } from "../kube/selector.ts";
import { referencesOf } from "../mapping/references.ts";
import { rootCaName, twinConfigMap, twinSecret } from "./data.ts";
import { twinBudget } from "./disruption-budget.ts";
import { twinSlice } from "./endpoint-slice.ts";
import { homeEvent } from "./event.ts";
import { twinIngress } from "./ingress.ts";
import { twinPolicy } from "./network-policy.ts";
import { twinPod } from "./pod.ts";
import { serviceVariables, serviceVariablesName } from "./service-variables.ts";
import { twinService } from "./service.ts";

const context = aContext({ mapping: sharedMapping });
const metadata = { namespace: "red", name: "web", uid: "1" };
const red = (name: string) => qualified(`red/${name}`);
const slice = (source) =>
  twinSlice(source, { sharesTwinNamespace: () => false, aliasOf: () => undefined }, context).twin;
const policy = (source) => twinPolicy(source, () => ({}), context).twin;

test.for(Object.entries({ twinPod, twinConfigMap, twinSecret, twinService, twinIngress, slice, policy }))(
  "%s gives each team's object a name of its own, and records its source",
  ([, translate]) => {
    for (const namespace of ["red", "blue"]) {
      const twin = translate({ metadata: { ...metadata, namespace }, spec: { containers: [] } } as never, context);
      expect(twin.metadata).toMatchObject({
        namespace: "lent",
        name: qualified(`${namespace}/web`),
        labels: { "twinlet.dev/namespace": namespace },
        annotations: { "twinlet.dev/source-namespace": namespace, "twinlet.dev/source-name": "web" },
      });
    }
  },
);

test("a twin refers to the copies of all that its pod refers to", () => {
  const container = {
    name: "main",
    env: [
      { name: "A", valueFrom: { configMapKeyRef: { name: "a", key: "k" } } },
      { name: "B", valueFrom: { secretKeyRef: { name: "b", key: "k" } } },
    ],
    envFrom: [{ configMapRef: { name: "c" } }, { secretRef: { name: "d" } }],
  };
  const volumes = [
    { configMap: { name: rootCaName } },
    { secret: { secretName: "e" } },
    { projected: { sources: [{ configMap: { name: "f" } }, { secret: { name: "g" } }] } },
    { azureFile: { secretName: "h" } },
    { csi: { nodePublishSecretRef: { name: "i" } } },
    { rbd: { secretRef: { name: "j" } } },
    { persistentVolumeClaim: { claimName: "l" } },
    { glusterfs: { endpoints: "m" } },
    { ephemeral: { volumeClaimTemplate: { spec: { dataSource: { name: "n" } } } } },
  ].map((volume, index) => ({ name: `v${index}`, ...volume }));
  const spec = { containers: [container], volumes, imagePullSecrets: [{ name: "k" }] };
  const { configMaps, secrets, claims, others } = referencesOf(twinPod({ metadata, spec } as never, context).spec);
  const rootCa = twinConfigMap({ metadata: { ...metadata, name: rootCaName } }, context).metadata.name;
  expect(rootCa).toBe(red("kube-root-ca.crt.consu"));
  expect([...configMaps]).toEqual([red("a"), serviceVariablesName("red"), red("c"), rootCa, red("f")]);
  expect([...secrets]).toEqual(["k", "b", "d", "e", "g", "h", "i", "j"].map(red));
  expect([...claims, ...others]).toEqual(["l", "m", "n"].map(red));
});

test("an Ingress's copy and a slice's copy refer to the copies of their Services and Secrets", () => {
  const spec = (named: (name: string) => string) => ({
    defaultBackend: { service: { name: named("a") } },
    rules: [{ http: { paths: [{ pathType: "Prefix", backend: { service: { name: named("b") } } }] } }],
    tls: [{ secretName: named("c") }],
  });
  expect(twinIngress({ metadata, spec: spec((name) => name) }, context).spec).toEqual(spec(red));
  const copy = slice({ metadata: { ...metadata, labels: { "kubernetes.io/service-name": "a" } } });
  expect(copy.metadata.labels).toMatchObject({ "kubernetes.io/service-name": red("a") });
});

test("a policy's namespace selector names a shared namespace once", () => {
  const { spec } = policy({ metadata, spec: { ingress: [{ from: [{ namespaceSelector: {} }] }] } });
  expect(spec.ingress[0].from[0].namespaceSelector.matchExpressions[0].values).toEqual(["lent"]);
});

test("an Event about a twin comes home with the pod's own names", () => {
  const long = "d".repeat(60);
  const pod = { metadata, spec: { containers: [], imagePullSecrets: [{ name: long }] } };
  const event = {
    metadata: { namespace: "lent", name: `${red("web")}.1` },
    involvedObject: { name: red("web") },
    message: `secret "${red(long)}" not found`,
  };
  expect(homeEvent(event, pod, context)).toMatchObject({
    metadata: { namespace: "red", name: "web.1" },
    involvedObject: metadata,
    message: `secret "${long}" not found`,
  });
});

const aPod = (namespace: string, spec = {}, more = {}) =>
  ({
    metadata: { ...metadata, namespace, labels: { app: "web" }, ...more },
    spec: { containers: [], ...spec },
  }) as never;
const web = { matchLabels: { app: "web" } };
const forged = { app: "web", "twinlet.dev/namespace": "red" };

describe.for([sharedMapping, joinedMapping])("selectors", (mapping) => {
  const three = aContext({
    mapping: aMapping({ red: "lent", blue: "lent", green: "own" }, Object.fromEntries(mapping.sharing)),
  });
  const twins = [...["red", "blue", "green"].map((each) => aPod(each)), aPod("blue", {}, { labels: forged })].map(
    (pod) => twinPod(pod, three),
  );
  const selected = (selector, namespaces = ["lent"]) => [
    ...new Set(
      twins
        .filter(({ metadata: own }) => namespaces.includes(own.namespace) && matchesSelector(selector, own.labels))
        .map((twin) => twin.metadata.annotations["twinlet.dev/source-namespace"]),
    ),
  ];
  const asked = { annotations: { "twinlet.dev/select-provider-pods": "true" } };
  const hostname = "kubernetes.io/hostname";
  const repelling = (namespace: string, term = {}) => {
    const required = [{ topologyKey: hostname, labelSelector: web, ...term }];
    const pod = aPod(
      namespace,
      { affinity: { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: required } } },
      asked,
    );
    return twinPod(pod, three).spec.affinity.podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution[0];
  };

  test.for(["red", "blue"])("from %s see only its own twins", (namespace) => {
    const source = (spec) => ({ metadata: { ...metadata, namespace, ...asked }, spec }) as never;
    const { spec } = twinPolicy(
      source({ podSelector: {}, ingress: [{ from: [{ podSelector: web }] }] }),
      () => ({}),
      three,
    ).twin;
    const spread = [{ topologyKey: hostname, whenUnsatisfiable: "ScheduleAnyway", labelSelector: web }];
    const selectors = [
      { matchLabels: twinService(source({ selector: web.matchLabels }), three).spec.selector },
      spec.podSelector,
      spec.ingress[0].from[0].podSelector,
      twinBudget(source({ selector: {} }), 0, three).spec.selector,
      repelling(namespace).labelSelector,
      twinPod(aPod(namespace, { topologySpreadConstraints: spread }), three).spec.topologySpreadConstraints[0]
        .labelSelector,
    ];
    expect(selectors.map((each) => selected(each))).toEqual(selectors.map(() => [namespace]));
  });

  test("cannot be aimed at another namespace by our label", () => {
    const service = twinService({ metadata: { ...metadata, namespace: "blue" }, spec: { selector: forged } }, three);
    expect(selected({ matchLabels: service.spec.selector })).toEqual(["blue"]);
  });

  test.for([["red"], ["blue", "green"], ["green"], ["red", "blue"]].map((each) => [each]))(
    "that name %j see just those",
    ([names]) => {
      const term = repelling("blue", { namespaces: names });
      expect(selected(term.labelSelector, term.namespaces)).toEqual(names);

      const namespaceSelector = {
        matchExpressions: [{ key: "kubernetes.io/metadata.name", operator: "In", values: names }],
      };
      const source = {
        metadata: { ...metadata, namespace: "green" },
        spec: { ingress: [{ from: [{ namespaceSelector }] }] },
      };
      const peers = twinPolicy(source as never, () => ({}), three).twin.spec.ingress[0].from;
      const allowed = peers.flatMap((peer) =>
        selected(peer.podSelector, peer.namespaceSelector.matchExpressions[0].values),
      );
      expect(allowed.toSorted()).toEqual(names.toSorted());
    },
  );
});

test.for([
  ["web", {}, { hostname: "web" }],
  ["web", { hostname: "own" }, { hostname: "own" }],
  [`${"a".repeat(62)}-b`, {}, { hostname: "a".repeat(62) }],
  ["web.v2", {}, { hostname: "web-v2", hostnameOverride: "web.v2" }],
  ["web", { hostNetwork: true }, {}],
] as const)("the twin of %s with %j has the host name %j", ([name, spec, want]) => {
  const { hostname, hostnameOverride } = twinPod(aPod("red", spec, { name }), context).spec;
  expect({ hostname, hostnameOverride }).toEqual(want);
});

test("no namespace can choose one of the provider's accounts in a shared twin namespace", () => {
  const annotations = { "liqo.io/api-server-support": "remote", "liqo.io/remote-service-account-name": "agent" };
  const twin = twinPod(aPod("red", {}, { annotations }), aContext({ mapping: joinedMapping }));
  expect(twin.spec.serviceAccountName).toBe(red("agent"));
});

test("a Service's variables are those that a kubelet gives", () => {
  expect(serviceVariables("my-db", "fd00::1", [{ port: 53, protocol: "UDP", name: "dns-udp" }])).toEqual({
    MY_DB_SERVICE_HOST: "fd00::1",
    MY_DB_SERVICE_PORT: "53",
    MY_DB_SERVICE_PORT_DNS_UDP: "53",
    MY_DB_PORT: "udp://[fd00::1]:53",
    MY_DB_PORT_53_UDP: "udp://[fd00::1]:53",
    MY_DB_PORT_53_UDP_PROTO: "udp",
    MY_DB_PORT_53_UDP_ADDR: "fd00::1",
    MY_DB_PORT_53_UDP_PORT: "53",
  });
});
