import { expect, test } from "vitest";
import { aContext } from "../../test/support/context.ts";
import { configMapKind } from "./config-map.ts";
import { eventKind } from "./event.ts";
import { secretKind } from "./secret.ts";
import { serviceKind } from "./service.ts";

const metadata = { namespace: "home", name: "web", uid: "0123456789" };
const allow = { "liqo.io/allow-reflection": "" };
const skip = { "liqo.io/skip-reflection": "yes" };
const token = { "kubernetes.io/service-account.name": "default" };

test.for([
  ["Referenced", "unused", {}, false, false],
  ["Referenced", "used", {}, true, true],
  ["Referenced", "allowed", allow, false, true],
  ["Referenced", "used but skipped", skip, true, false],
  ["AllowList", "used", {}, true, false],
  ["AllowList", "allowed and skipped", { ...allow, ...skip }, false, false],
  ["DenyList", "unused", {}, false, true],
  ["DenyList", "an unused token", token, false, false],
  ["DenyList", "a used token", token, true, true],
] as const)("%s decides on a Secret that is %s", ([policy, , annotations, used, want]) => {
  expect(secretKind(policy, () => used).wanted({ metadata: { ...metadata, annotations } })).toBe(want);
});

const forced = { "liqo.io/force-remote-node-port": "true" };
const services = [
  {
    name: "drops allocated addresses",
    given: { clusterIP: "10.0.0.7", clusterIPs: ["10.0.0.7"], ipFamilies: ["IPv4"] },
    want: {},
  },
  {
    name: "drops external addresses with their policy",
    given: { type: "ClusterIP", externalIPs: ["192.0.2.1"], externalTrafficPolicy: "Local" },
    want: { type: "ClusterIP" },
  },
  { name: "stays headless", given: { clusterIP: "None" }, want: { clusterIP: "None" } },
  {
    name: "drops node ports",
    given: { ports: [{ port: 80, nodePort: 30080 }], healthCheckNodePort: 1 },
    want: { ports: [{ port: 80 }] },
  },
  {
    name: "keeps forced node ports",
    annotations: forced,
    given: { ports: [{ port: 80, nodePort: 30080 }] },
    want: { ports: [{ port: 80, nodePort: 30080 }] },
  },
  {
    name: "keeps unknown fields",
    given: { future: 1, ports: [{ port: 80, future: 2 }] },
    want: { future: 1, ports: [{ port: 80, future: 2 }] },
  },
];

for (const { name, annotations, given, want } of services) {
  test(`a Service's twin ${name}`, () => {
    expect(
      serviceKind("DenyList").twin({ metadata: { ...metadata, annotations }, spec: given }, aContext())?.spec,
    ).toEqual(want);
  });
}

test("the API server's own Service stays home", () => {
  expect(serviceKind("DenyList").wanted({ metadata: { namespace: "default", name: "kubernetes" }, spec: {} })).toBe(
    false,
  );
});

test("a copy keeps unknown fields, and none of the metadata that binds its source to home", () => {
  const source = { metadata: { ...metadata, finalizers: ["f"], ownerReferences: [], resourceVersion: "1" }, future: 1 };
  for (const kind of [configMapKind("DenyList"), secretKind("DenyList", () => false)]) {
    const twin = kind.twin(source, aContext());
    expect(twin).toMatchObject({ future: 1, metadata: { namespace: "away" } });
    expect(Object.keys(twin?.metadata ?? {}).toSorted()).toEqual(["annotations", "labels", "name", "namespace"]);
  }
});

test.for([
  ["hides the moment before the token Secret exists", 'secret "web-token-01234567" not found', false],
  ["shows any other missing Secret", 'secret "web-token" not found', true],
] as const)("a failed mount %s", ([, message, comesHome]) => {
  const event = { metadata: { name: "e" }, involvedObject: {}, reason: "FailedMount", message };
  expect(
    !!eventKind(
      "DenyList",
      () => ({ metadata }),
      () => true,
    ).twin(event, aContext()),
  ).toBe(comesHome);
});
