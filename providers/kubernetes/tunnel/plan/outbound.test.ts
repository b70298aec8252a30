import fc from "fast-check";
import { expect, test } from "vitest";
import { relayPorts, routePorts, strangers, type Route } from "../../../../src/api/relay.ts";
import type { Endpoint } from "../../../../src/kube/types.ts";
import { aContext } from "../../../../test/support/context.ts";
import { seeded } from "../../../../test/support/fuzz.ts";
import {
  anyPolicies,
  anyTwins,
  aPod,
  aPolicy,
  aService,
  aSlice,
  aTwin,
} from "../../../../test/support/tunnel-facts.ts";
import { factsOf, planOf, type World } from "../../../../test/support/tunnel-facts.ts";
import { namespacesWithExits, planOutbound, type RelayPlan } from "./outbound.ts";
import { PortNumbers } from "./port-numbers.ts";
import { mostAliasesPerService } from "./relay-draft.ts";

const twins = [aTwin("t", "10.1.0.1")];
const slices = [aSlice(["10.0.0.1"])];
const headless = [aService({ clusterIP: "None" })];
const relayOf = (given: World): RelayPlan | undefined => planOf(factsOf(given)).relays.get("away");
const named = (hostname: string, address: string): Endpoint => ({ addresses: [address], hostname });

test.each<[string, World, Partial<Route>[]]>([
  [
    "gives the relay a twin's address, and leaves the consumer's to the agent",
    { twins, slices },
    [{ targets: [{ id: "10.0.0.1:8080" }, { id: "twin 10.1.0.1:8080", at: { address: "10.1.0.1", port: 8080 } }] }],
  ],
  [
    "says who may not call a twin",
    { twins, policies: [aPolicy({})] },
    [{ targets: [{ id: "twin 10.1.0.1:8080", denied: [strangers, 0] }] }],
  ],
  [
    "leaves out a terminating twin whose address another has",
    { twins: [aTwin("old", "10.1.0.1", { isTerminating: true }), aTwin("new", "10.1.0.1", { labels: {} })] },
    [{ targets: [] }],
  ],
  [
    "exists for TCP and UDP, and not for SCTP",
    {
      services: [
        aService({ ports: ["TCP", "UDP", "SCTP"].map((protocol) => ({ name: protocol, protocol, port: 53 })) }),
      ],
    },
    [{ protocol: "TCP" }, { protocol: "UDP" }],
  ],
  [
    "has three hours of session affinity by default",
    { services: [aService({ sessionAffinity: "ClientIP" })] },
    [{ affinitySeconds: 10_800 }],
  ],
  [
    "has the Service's own session affinity",
    {
      services: [aService({ sessionAffinity: "ClientIP", sessionAffinityConfig: { clientIP: { timeoutSeconds: 5 } } })],
    },
    [{ affinitySeconds: 5 }],
  ],
  ["needs a copy or an export", { copyOf: () => undefined }, []],
  ["is only on the relay of the copy's namespace", { services: [aService({}, "web", "shop")] }, []],
  [
    "to the API server has a fixed port",
    { services: [aService({}, "kubernetes", "default")] },
    [{ port: relayPorts.apiServer }],
  ],
  [
    "to the API server cannot be exported where that is switched off",
    {
      services: [aService({}, "kubernetes", "default")],
      exports: ["default/*"],
      context: aContext({ apiServerSupport: false }),
    },
    [],
  ],
])("a route %s", (_name, given, want) => {
  expect(relayOf(given)?.table.routes).toMatchObject(want);
});

test.each<[string, World, boolean]>([
  ["closed to strangers for a cluster IP", {}, false],
  ["public for a node port", { services: [aService({ type: "NodePort" })] }, true],
  ["public for a load balancer", { services: [aService({ type: "LoadBalancer" })] }, true],
  ["public behind an Ingress", { isBehindIngress: () => true }, true],
  [
    "closed if the copy was kept private",
    { services: [aService({ type: "LoadBalancer" })], copyOf: () => aService({}, "web", "away") },
    false,
  ],
])("a route is %s", (_name, given, want) => {
  expect(relayOf(given)?.table.routes.map(({ isPublic }) => !!isPublic)).toEqual([want]);
});

test.each<[string, World, { hasTwins: boolean } | undefined]>([
  ["takes a detour to endpoints on the consumer", { slices }, { hasTwins: false }],
  ["takes a detour to endpoints on both sides", { slices, twins }, { hasTwins: true }],
  ["selects its twins if there is nothing else", { twins }, undefined],
  [
    "selects its twins if its traffic is to stay local",
    { slices, services: [aService({ internalTrafficPolicy: "Local" })] },
    undefined,
  ],
  ["takes no detour if it is headless", { slices, services: headless }, undefined],
])("a copy %s", (_name, given, want) => {
  const { detours, relays } = planOf(factsOf(given));
  expect(detours.get("home/web")).toEqual(
    want && { ...want, ports: { http: relays.get("away")?.table.routes[0]?.port } },
  );
});

test("only a namespace with endpoints on the consumer needs a relay for others' sake", () => {
  const services = [aService(), aService({}, "web", "shop")];
  const facts = factsOf({ services, slices, twins: [aTwin("t", "10.1.0.1", { namespace: "shop" })] });
  expect([...namespacesWithExits(facts)]).toEqual(["away"]);
});

const inData = [aService({}, "db", "data")];
const declaring = aPod("p", { address: "10.0.0.1", ports: [8080, 9090].map((containerPort) => ({ containerPort })) });

test.each<[string, World, number[][]]>([
  ["for a Service that is exported by name", { services: inData, exports: ["data/db"] }, [[80]]],
  ["for a Service whose namespace is exported", { services: inData, exports: ["data/*"] }, [[80]]],
  ["for no other Service", { services: inData, exports: ["data/other", "other/*"] }, []],
  ["for no mapped Service that is kept from the provider", { copyOf: () => undefined, exports: ["home/*"] }, []],
  ["for no twin", { services: headless, twins }, []],
  [
    "for a headless Service's pod, with its declared ports",
    { services: headless, slices, pods: [declaring] },
    [[8080, 9090]],
  ],
  [
    "for each of two pods with one host name",
    { services: headless, slices: [aSlice([named("a", "10.0.0.1"), named("a", "10.0.0.2")])] },
    [[8080], [8080]],
  ],
  [
    "once for a pod that two slices list with different ports",
    {
      services: [
        aService({
          clusterIP: "None",
          ports: [
            { name: "http", port: 80 },
            { name: "admin", port: 81 },
          ],
        }),
      ],
      slices: [...slices, aSlice(["10.0.0.1"], { ports: [{ name: "admin", port: 9090 }] })],
    },
    [[8080, 9090]],
  ],
])("there is an alias %s", (_name, given, want) => {
  const { aliases = [], table } = relayOf(given) ?? {};
  expect(aliases.map(({ ports }) => ports.map(({ port }) => port).sort((a, b) => a - b))).toEqual(want);
  expect(aliases.flatMap(({ ports }) => ports.map(({ targetPort }) => targetPort))).toEqual(
    table?.routes.map(({ port }) => port),
  );
});

test("a StatefulSet's member keeps its alias when its address changes", () => {
  const aliasesAt = (address: string) =>
    relayOf({ services: headless, slices: [aSlice([named("db-0", address)])] })?.aliases;
  expect(aliasesAt("10.0.0.1")).toHaveLength(1);
  expect(aliasesAt("10.0.0.2")).toEqual(aliasesAt("10.0.0.1"));
});

test("an alias of the longest Service name has a valid name", () => {
  const relay = relayOf({ services: [aService({}, "a".repeat(63), "data")], exports: ["data/*"] });
  expect(relay?.aliases[0]?.name).toMatch(/^[a-z][a-z0-9-]{61}[a-z0-9]$/);
});

test("a headless Service with too many pods gives aliases to the ready ones first, and is told", () => {
  const unready = Array.from({ length: mostAliasesPerService }, (_, host) => ({
    addresses: [`10.0.0.${host}`],
    conditions: { ready: false },
  }));
  const { relays, overflows } = planOf(factsOf({ services: headless, slices: [aSlice([...unready, "10.9.0.1"])] }));
  expect(relays.get("away")?.aliases).toHaveLength(mostAliasesPerService);
  expect(relays.get("away")?.table.routes.flatMap(({ targets }) => targets)).toContainEqual({ id: "10.9.0.1:8080" });
  expect(overflows).toEqual([[headless[0], "only 100 of its endpoints in this cluster get an address"]]);
});

test("a Service is told if the relay has no port left, and gets one once that is freed", () => {
  const full = Array.from({ length: routePorts.count }, (_, index) => [`${index}`, routePorts.first + index] as const);
  const numbers = new Map([["away", new PortNumbers(full)]]);
  expect(planOutbound(factsOf(), numbers).overflows).toEqual([[aService(), "the relay has no port left for it"]]);
  expect(planOutbound(factsOf(), numbers).relays.get("away")?.table.routes).toHaveLength(1);
});

test("a table is the same in any order of pods, for a sibling, and after a restart", () => {
  const services = [aService(), aService({ clusterIP: "None" }, "members"), aService({}, "web", "shop")];
  const addresses = ["10.0.0.1", "10.0.0.2", "10.0.0.3"];
  const slicesOf = (order: string[]) => [aSlice(order), aSlice(order, {}, "members")];
  const reordered = anyTwins.chain((all) =>
    fc.tuple(fc.constant(all), fc.shuffledSubarray(all, { minLength: all.length })),
  );
  const isTheSame = fc.property(reordered, anyPolicies, ([some, shuffled], policies) => {
    const facts = factsOf({ services, policies, twins: some, slices: slicesOf(addresses) });
    const table = planOf(facts).relays.get("away")?.table;
    const context = { ...facts.context, nodeName: "sibling" };
    const siblings = factsOf({
      services,
      policies: policies.toReversed(),
      twins: shuffled,
      slices: slicesOf(addresses.toReversed()),
      context,
    });
    const stored = new PortNumbers(table?.routes.map(({ key, port }) => [key, port]));
    const again = planOutbound(siblings, new Map([["away", stored]])).relays.get("away")?.table;
    expect(table?.routes).toHaveLength(4);
    expect(JSON.stringify(again)).toBe(JSON.stringify(table));
  });
  fc.assert(isTheSame, { ...seeded, numRuns: 300 });
});
