import { expect, test } from "vitest";
import type { Endpoint } from "../../../../src/kube/types.ts";
import { aPod, aService, aSlice, aTwin, factsOf, type World } from "../../../../test/support/tunnel-facts.ts";
import { backendsOf, targetIdOf, usable } from "./backends.ts";

const [a, b, there] = ["10.0.0.1", "10.0.0.2", "10.1.0.1"];
const [atA, atB, atTwin] = [`${a}:8080`, `${b}:8080`, `twin ${there}:8080`];
const at = (address: string, conditions: Endpoint["conditions"]): Endpoint => ({ addresses: [address], conditions });
const draining = { ready: false, serving: true, terminating: true };
const [http, admin] = [
  { name: "http", port: 8080 },
  { name: "admin", port: 8080 },
];
const twoPorts = [aService({ ports: [admin, http] })];
const ipv6 = aSlice(["fd00::1"], { addressType: "IPv6" });
const twins = [aTwin("t", there)];

test.each<[string, World, string[]]>([
  ["endpoints on both sides", { twins, slices: [aSlice([a])] }, [atA, atTwin]],
  [
    "no twin that it does not select",
    { twins: [aTwin("t", there, { labels: {} }), aTwin("u", b, { namespace: "shop" })] },
    [],
  ],
  [
    "each twin's own port of a name, and no twin without one",
    {
      services: [aService({ ports: [{ name: "http", port: 80, targetPort: "web" }] })],
      twins: [aTwin("t", there, { ports: [{ name: "web", containerPort: 81 }] }), aTwin("u", b)],
    },
    [`twin ${there}:81`],
  ],
  [
    "the port in each slice",
    { slices: [aSlice([a]), aSlice([b], { ports: [{ name: "http", port: 81 }] })] },
    [atA, `${b}:81`],
  ],
  ["no slice's port of another protocol", { slices: [aSlice([a], { ports: [{ ...http, protocol: "UDP" }] })] }, []],
  [
    "nothing that is not ready",
    { twins: [aTwin("t", there, { isReady: false })], slices: [aSlice([at(a, { ready: false })])] },
    [],
  ],
  [
    "a twin that is not ready, if it publishes those",
    { services: [aService({ publishNotReadyAddresses: true })], twins: [aTwin("t", there, { isReady: false })] },
    [atTwin],
  ],
  ["no terminating endpoint beside a ready twin", { twins, slices: [aSlice([at(a, draining)])] }, [atTwin]],
  [
    "terminating endpoints that serve, if none is ready",
    {
      twins: [aTwin("t", there, { isTerminating: true })],
      slices: [aSlice([at(a, draining), at(b, { ...draining, serving: false })])],
    },
    [atA, atTwin],
  ],
  [
    "a terminating endpoint that does not say whether it serves",
    { slices: [aSlice([at(a, { ready: false, terminating: true })])] },
    [atA],
  ],
  [
    "no terminating endpoint whose address a new pod has",
    { slices: [aSlice([at(a, { ready: false }), at(a, draining)])] },
    [],
  ],
  [
    "an endpoint that is ready in one of two slices",
    { slices: [aSlice([a, b]), aSlice([at(a, { ready: false })])] },
    [atA, atB],
  ],
  [
    "an endpoint once, whatever other ports its slices have",
    { services: twoPorts, slices: [aSlice([a]), aSlice([a], { ports: [http, { ...admin, port: 9 }] })] },
    [atA],
  ],
  [
    "an endpoint whose number another slice has under another name",
    { services: twoPorts, slices: [aSlice([a], { ports: [admin] }), aSlice([a])] },
    [atA],
  ],
  [
    "each pod behind another node's gateway",
    { slices: [aSlice([a]), aSlice([a], { ports: [{ name: "http", port: 8081 }] })] },
    [atA, `${a}:8081`],
  ],
  [
    "a twin once, although the consumer lists it",
    { twins, slices: [aSlice([{ addresses: [a], targetRef: { uid: "t" } }])] },
    [atTwin],
  ],
  ["no pod of this node that has no twin", { slices: [aSlice([{ addresses: [a], nodeName: "virtual" }])] }, []],
  [
    "hand-written endpoints alone, if it has no selector",
    {
      services: [aService({ selector: undefined })],
      twins,
      slices: [aSlice([{ addresses: [a], nodeName: "virtual" }])],
    },
    [atA],
  ],
  [
    "no loopback address or host name",
    { slices: [aSlice(["127.0.0.1"]), aSlice(["db.example"], { addressType: "FQDN" })] },
    [],
  ],
  ["no slice as an ExternalName", { services: [aService({ type: "ExternalName" })], slices: [aSlice([a])] }, []],
  [
    "its first family alone",
    { services: [aService({ ipFamilies: ["IPv6", "IPv4"] })], slices: [aSlice([a]), ipv6] },
    ["[fd00::1]:8080"],
  ],
  [
    "its second family, if the first has no endpoints",
    { services: [aService({ ipFamilies: ["IPv4", "IPv6"] })], slices: [aSlice([]), ipv6] },
    ["[fd00::1]:8080"],
  ],
  ["no family but its own", { services: [aService({ ipFamilies: ["IPv4"] })], slices: [ipv6] }, []],
])("a Service uses %s", (_name, given, want) => {
  const facts = factsOf(given);
  const backends = facts.services.flatMap((service) => backendsOf(service, facts));
  expect(
    usable(backends, "http")
      .map((each) => targetIdOf(each, "http"))
      .sort(),
  ).toEqual(want);
});

test.each([
  ["that of its reference, though another pod has the address", "db", ["db"]],
  ["awaited, if the cache lacks it or has an earlier one of the name", "later", []],
])("an endpoint's pod is %s", (_name, uid, want) => {
  const slices = [
    aSlice([{ addresses: ["10.0.0.1"], targetRef: { kind: "Pod", namespace: "home", name: "db", uid } }]),
  ];
  const facts = factsOf({ slices, pods: [aPod("gateway", { address: "10.0.0.1" }), aPod("db")] });
  expect(backendsOf(aService(), facts).map(({ pod }) => pod?.metadata.name)).toEqual(want);
});
