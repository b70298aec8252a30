import fc from "fast-check";
import { expect, test } from "vitest";
import { isAllowed } from "../../../../src/network/policy-check.ts";
import type { Arrival } from "../../../../src/tunnel/calls.ts";
import { mostTries } from "../../../../src/tunnel/sockets.ts";
import { seeded } from "../../../../test/support/fuzz.ts";
import {
  anyPodFields,
  anyPolicies,
  anyProtocol,
  anyTwins,
  aPod,
  aPolicy,
} from "../../../../test/support/tunnel-facts.ts";
import { aService, aSlice, aTwin, factsOf, planOf, type World } from "../../../../test/support/tunnel-facts.ts";
import { admitInbound, admitOutbound } from "./admission.ts";

const [a, b, caller] = ["10.0.0.1", "10.0.0.2", "10.1.0.1"];
const twins = [aTwin("t", caller)];
const pods = [aPod("a", { address: a, labels: { app: "db" } }), aPod("b", { address: b })];
const db = { matchLabels: { app: "db" } };
const draining = { addresses: [a], conditions: { ready: false, serving: true, terminating: true } };

function admitted(given: World, fields: Partial<Arrival> = {}): string[] {
  const facts = factsOf({ twins, pods, slices: [aSlice([a, b])], ...given });
  const plan = planOf(facts);
  const port = plan.relays.get("away")?.table.routes[0]?.port ?? 0;
  const arrival: Arrival = { protocol: "TCP", port, caller, target: `${a}:8080`, ...fields };
  return admitOutbound(arrival, "away", plan, facts).map(({ address }) => address);
}

test.each<[string, World, Partial<Arrival>, string[]]>([
  ["the relay's choice, and then the others", {}, { target: `${b}:8080` }, [b, a]],
  ["a choice that has begun to terminate", { slices: [aSlice([draining, b])] }, {}, [a, b]],
  ["no choice that is not ready", { slices: [aSlice([{ addresses: [a], conditions: { ready: false } }, b])] }, {}, [b]],
  ["no choice that is not an endpoint", { slices: [aSlice([b])] }, {}, [b]],
  ["no twin", { slices: [] }, { target: `twin ${caller}:8080` }, []],
  ["a headless Service's pod alone", { services: [aService({ clusterIP: "None" })] }, { target: `${b}:8080` }, [a]],
  ["no pod whose policy keeps the caller out", { policies: [aPolicy({ podSelector: db })] }, {}, [b]],
  [
    "only pods that the caller's policy names",
    { policies: [aPolicy({ egress: [{ to: [{ podSelector: db }] }] })] },
    {},
    [a],
  ],
  [
    "nothing by a policy for the Service's port",
    { policies: [aPolicy({ ingress: [{ ports: [{ port: 80 }] }] })] },
    {},
    [],
  ],
  ["nothing when policies cannot be read", { policiesIn: () => undefined }, {}, []],
  ["nothing for a stranger", {}, { caller: "10.1.0.9" }, []],
  ["nothing for a sibling's twin", { twins: [aTwin("t", caller, { nodeName: "sibling" })] }, {}, []],
  ["nothing for another port", {}, { port: 22 }, []],
  ["nothing for another protocol", {}, { protocol: "UDP" }, []],
])("the agent dials %s", (_name, given, arrival, want) => {
  expect(admitted(given, arrival)).toEqual(want);
});

test("the agent tries only a few of many endpoints", () => {
  expect(admitted({ slices: [aSlice([a, b, "10.0.0.3", "10.0.0.4", "10.0.0.5"])] })).toHaveLength(mostTries);
});

test("whatever a relay sends, the agent dials only that relay's endpoints, for its own twins, as policies allow", () => {
  const homes = [
    ["web", "home"],
    ["web", "shop"],
    ["open", "data"],
    ["closed", "data"],
  ] as const;
  const addresses = homes.map((_, index) => `10.0.0.${index}`);
  const reachable: Record<string, string[]> = { away: ["10.0.0.0", "10.0.0.2"], "shop-away": ["10.0.0.1", "10.0.0.2"] };
  const world = {
    exports: ["data/open"],
    services: homes.map(([name, namespace]) => aService({}, name, namespace)),
    slices: homes.map(([name, namespace], index) => aSlice([`10.0.0.${index}`], {}, name, namespace)),
  };
  const relays = Object.keys(reachable);
  const ports = [...planOf(factsOf(world), relays).relays.values()].flatMap(({ table }) =>
    table.routes.map(({ port }) => port),
  );
  const anyArrival = fc.record({
    protocol: anyProtocol,
    port: fc.constantFrom(...ports, 8080),
    caller: fc.nat(8).map((host) => `10.1.0.${host}`),
    target: fc.oneof(
      fc.string(),
      fc.constantFrom(undefined, ...addresses.flatMap((each) => [`${each}:8080`, `${each}:22`])),
    ),
  });
  const calls = fc.array(fc.tuple(anyArrival, fc.constantFrom(...relays, "unknown")), { minLength: 20 });
  const dialled = new Set<string>();
  const staysWithin = fc.property(anyTwins, anyPolicies, anyPodFields, calls, (some, policies, fields, all) => {
    const callees = homes.map(([name, namespace], index) =>
      aPod(name, { ...fields, namespace, address: addresses[index] }),
    );
    const facts = factsOf({ ...world, twins: some, policies, pods: callees });
    const plan = planOf(facts, relays);
    for (const [arrival, relay] of all)
      for (const { address, port } of admitOutbound(arrival, relay, plan, facts)) {
        const own = some.filter((each) => each.address === arrival.caller && each.pod.spec.nodeName === "virtual");
        const call = { to: { address, pod: facts.podAt(address) }, protocol: arrival.protocol, port };
        expect(reachable[relay]).toContain(address);
        expect([arrival.protocol, port]).toEqual(["TCP", 8080]);
        expect(own.some(({ pod }) => isAllowed({ ...call, from: { pod } }, facts))).toBe(true);
        dialled.add(address);
      }
  });
  fc.assert(staysWithin, { ...seeded, numRuns: 500 });
  expect([...dialled].sort()).toEqual(addresses.slice(0, 3));
});

const fromDb = { policies: [aPolicy({ ingress: [{ from: [{ podSelector: db }], ports: [{ port: 8080 }] }] })] };

test.each<[string, World, string, boolean]>([
  ["reaches a twin with no policy", {}, b, true],
  ["reaches a twin whose policy names the caller and the pod's port", fromDb, a, true],
  ["is refused from another pod", fromDb, b, false],
  ["is refused from no pod", fromDb, "192.0.2.7", false],
  ["is not held to the caller's egress policy again", { policies: [aPolicy({ egress: [] })] }, a, true],
  ["is refused when policies cannot be read", { policiesIn: () => undefined }, a, false],
  ["is refused when the twin has gone", { twins: [] }, a, false],
])("a call on the consumer %s", (_name, given, from, want) => {
  const port = { protocol: "TCP", port: 11_000 } as const;
  const twin = admitInbound(
    { ...port, caller: from },
    { ...port, podUid: "t", podPort: 8080 },
    factsOf({ twins, pods, ...given }),
  );
  expect(twin).toBe(want ? twins[0] : undefined);
});
