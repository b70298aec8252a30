import { expect, test } from "vitest";
import type { Name } from "../../../../src/api/relay.ts";
import { aService, aSlice, aTwin, factsOf, planOf, type World } from "../../../../test/support/tunnel-facts.ts";

const web = "web.home.svc.cluster.local";
const services = [aService({ clusterIP: "None" })];
const member = { hostname: "a", subdomain: "web" };
const twins = [aTwin("t", "10.1.0.1", member)];
const namesakes = { services, twins: [...twins, aTwin("u", "10.1.0.2", member)] };
const slices = [aSlice([{ addresses: ["10.0.0.1"], hostname: "b" }])];
const withHomeIp = (clusterIP: string) => ({ services: [aService({}, "db"), aService({ clusterIP })] });

test.each<[string, World, string, Omit<Name, "name"> | undefined]>([
  ["a Service has its copy's address", {}, web, { addresses: ["172.16.0.1"], servers: [{ target: web, port: 80 }] }],
  ["a Service is in a custom domain", { domain: "corp" }, "web.home.svc.corp", { addresses: ["172.16.0.1"] }],
  [
    "a Service of another mapped namespace",
    { services: [aService({}, "db", "shop")] },
    "db.shop.svc.cluster.local",
    { addresses: ["172.16.0.1"] },
  ],
  ["a Service with no copy has no name", { copyOf: () => undefined }, web, undefined],
  ["a named port has the Service's number", {}, `_http._tcp.${web}`, { servers: [{ target: web, port: 80 }] }],
  ["a copy's address points to the Service", {}, "1.0.16.172.in-addr.arpa", { pointer: web }],
  ["the consumer's address points to it too", withHomeIp("10.96.0.5"), "5.0.96.10.in-addr.arpa", { pointer: web }],
  ["an IPv6 address points to it", withHomeIp("fd00::1"), `1.${"0.".repeat(29)}d.f.ip6.arpa`, { pointer: web }],
  [
    "an address of both clusters is the provider's",
    withHomeIp("172.16.0.1"),
    "1.0.16.172.in-addr.arpa",
    { pointer: "db.home.svc.cluster.local" },
  ],
  [
    "an ExternalName is a CNAME",
    { services: [aService({ type: "ExternalName", externalName: "example.com." })] },
    web,
    { alias: "example.com" },
  ],
  [
    "an exported Service has its alias's address",
    { services: [aService({}, "db", "data")], exports: ["data/db"] },
    "db.data.svc.cluster.local",
    { addresses: ["172.17.0.1"] },
  ],
  [
    "the API server has the relay's address",
    { services: [aService({}, "kubernetes", "default")] },
    "kubernetes.default.svc.cluster.local",
    { addresses: ["172.17.0.1"] },
  ],
  [
    "a headless Service has twins and aliases",
    { services, twins, slices },
    web,
    { addresses: ["10.1.0.1", "172.17.0.1"] },
  ],
  [
    "an alias with no address yet is left out",
    { services, twins, slices, clusterIpOf: () => undefined },
    web,
    { addresses: ["10.1.0.1"] },
  ],
  [
    "a headless Service with nothing ready has no name",
    { services, twins: [aTwin("t", "10.1.0.1", { isReady: false })] },
    web,
    undefined,
  ],
  ["a member on the consumer has its host name", { services, slices }, `b.${web}`, { addresses: ["172.17.0.1"] }],
  [
    "a twin of another subdomain is named for its address",
    { services, twins: [aTwin("t", "10.1.0.1", { hostname: "a" })] },
    `10-1-0-1.${web}`,
    { addresses: ["10.1.0.1"] },
  ],
  ["a member's address points to it", { services, twins }, "1.0.1.10.in-addr.arpa", { pointer: `a.${web}` }],
  ["members with one host name share it", namesakes, `a.${web}`, { addresses: ["10.1.0.1", "10.1.0.2"] }],
  [
    "a headless port has each host name once, with the pod's number",
    namesakes,
    `_http._tcp.${web}`,
    { servers: [{ target: `a.${web}`, port: 8080 }] },
  ],
  [
    "a headless port that no member has has no name",
    { services: [aService({ clusterIP: "None", ports: [{ name: "http", port: 80, targetPort: "missing" }] })], twins },
    `_http._tcp.${web}`,
    undefined,
  ],
  ["a twin has a pod record", { twins }, "10-1-0-1.home.pod.cluster.local", { addresses: ["10.1.0.1"] }],
])("in a relay's DNS, %s", (_name, given, name, want) => {
  const names = planOf(factsOf(given)).relays.get("away")?.table.dns?.names;
  expect(names?.filter((each) => each.name === name)).toMatchObject(want ? [want] : []);
});

test("a twin with a subdomain finds its own names before it is ready", () => {
  const plan = planOf(
    factsOf({ twins: [aTwin("t", "10.1.0.1", { ...member, isReady: false }), aTwin("u", "10.1.0.2")] }),
  );
  expect(plan.relays.get("away")?.table.callers?.map(({ names }) => names)).toEqual([
    [
      { name: "a.home.svc.cluster.local", alias: `a.${web}` },
      { name: `a.${web}`, addresses: ["10.1.0.1"] },
      { name: "1.0.1.10.in-addr.arpa", pointer: `a.${web}` },
    ],
    undefined,
  ]);
});
