import { expect, test } from "vitest";
import { annotations } from "../../../../src/api/names.ts";
import { portKey, relayPorts } from "../../../../src/api/relay.ts";
import type { Service } from "../../../../src/kube/types.ts";
import { aPod, aService, type PodFields } from "../../../../test/support/tunnel-facts.ts";
import {
  addressOfNothing,
  gatewaySlice,
  numbersIn,
  reachOf,
  standInPorts,
  type Gateway,
  type Reach,
} from "./inbound.ts";
import { PortNumbers } from "./port-numbers.ts";

const ports = [{ name: "web", containerPort: 8080 }];
const asking = (value: string): PodFields => ({ annotations: { [annotations.ownAddress]: value } });
const [ordinary, headless] = [aService(), aService({ clusterIP: "None" })];
const aGateway = (fields: Partial<Gateway> = {}): Gateway => ({
  nodeName: "virtual",
  address: "10.0.0.9",
  numbers: new PortNumbers(),
  ...fields,
});

test.each<[string, PodFields, Service[], Reach]>([
  ["serves nothing", {}, [], "nowhere"],
  ["is behind an ordinary Service", { ports }, [ordinary], "gateway"],
  ["is behind a headless Service too", {}, [ordinary, headless], "standIn"],
  ["is not selected", { labels: {} }, [ordinary, headless], "nowhere"],
  ["declares a port and is behind no Service", { ports }, [], "standIn"],
  ["declares only SCTP", { ports: [{ containerPort: 1, protocol: "SCTP" }] }, [], "nowhere"],
  ["asks for an address", asking("true"), [ordinary], "standIn"],
  ["declines an address behind a Service", asking("false"), [ordinary, headless], "gateway"],
  ["declines an address for its port", { ...asking("false"), ports }, [], "nowhere"],
])("the reach of a pod that %s", (_name, fields, services, want) => {
  expect(reachOf(aPod("p", fields), services)).toBe(want);
});

test("the address of nothing is of the node's family", () => {
  expect(["10.0.0.1", "fd00::1"].map(addressOfNothing)).toEqual(["192.0.0.8", "100::1"]);
});

test.each<[string, PodFields, Service[], string[]]>([
  ["a port once, if it is both declared and a target", { ports }, [ordinary], ["TCP/8080"]],
  ["a target that is not declared", {}, [ordinary], ["TCP/8080"]],
  ["no target of a Service of other pods", { labels: {} }, [ordinary], []],
  [
    "its link's number only for UDP",
    { ports: ["TCP", "UDP", "SCTP"].map((protocol) => ({ protocol, containerPort: relayPorts.link })) },
    [],
    [`UDP/${relayPorts.link}`],
  ],
])("a stand-in listens on %s", (_name, fields, services, want) => {
  expect(standInPorts(aPod("p", fields), services).map(portKey)).toEqual(want);
});

const publishing = aService({ publishNotReadyAddresses: true });

test.each<[string, Service, PodFields, boolean, string[]]>([
  ["a ready pod", ordinary, {}, true, ["ready", "serving"]],
  ["a pod that is not ready", ordinary, { isReady: false }, true, []],
  ["a terminating pod", ordinary, { isTerminating: true }, true, ["serving", "terminating"]],
  ["a pod that is cut off", ordinary, {}, false, []],
  ["a pod that is published before it is ready", publishing, { isReady: false }, true, ["ready"]],
  ["a published pod that is cut off", publishing, {}, false, []],
])("a gateway's slice has the conditions of %s", (_name, service, fields, isReachable, want) => {
  const { slice } = gatewaySlice(service, aPod("p", fields), aGateway(), isReachable);
  const conditions = Object.entries(slice.endpoints?.[0]?.conditions ?? {});
  expect(conditions.filter(([, holds]) => holds).map(([name]) => name)).toEqual(want);
});

test("a gateway's slice names the gateway, with a port for each target that the pod has", () => {
  const service = aService({
    ports: ["web", "missing"].map((name) => ({ name, port: 80, targetPort: name, appProtocol: "h2" })),
  });
  const gateway = aGateway({ address: "fd00::9", numbers: new PortNumbers([["web-p-p web", 11_000]]) });
  expect(gatewaySlice(service, aPod("p", { ports }), gateway, true)).toMatchObject({
    slice: {
      metadata: { labels: { "kubernetes.io/service-name": "web" }, ownerReferences: [{ kind: "Pod", uid: "p" }] },
      addressType: "IPv6",
      ports: [{ name: "web", protocol: "TCP", appProtocol: "h2", port: 11_000 }],
      endpoints: [{ addresses: ["fd00::9"], nodeName: "virtual", targetRef: { uid: "p" } }],
    },
    entrances: [{ protocol: "TCP", port: 11_000, podUid: "p", podPort: 8080 }],
  });
});

test("each pod has its own slice and port, which a restarted agent reads back", () => {
  const slicesWith = (numbers: PortNumbers) =>
    ["p", "q"].map((name) => gatewaySlice(ordinary, aPod(name), aGateway({ numbers }), true).slice);
  const stored = slicesWith(
    new PortNumbers([
      ["web-p-p http", 11_000],
      ["web-q-q http", 11_001],
    ]),
  );
  expect(stored.map((slice) => slice.ports?.[0]?.port)).toEqual([11_000, 11_001]);
  expect(slicesWith(new PortNumbers(stored.flatMap(numbersIn)))).toEqual(stored);
});
