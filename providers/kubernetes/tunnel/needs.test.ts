import { expect, test } from "vitest";
import { records } from "../../../src/api/names.ts";
import { TunnelNetwork } from "../../../src/translate/routed-network.ts";
import { aMapping } from "../../../test/support/context.ts";
import { aPod, aService, aSlice, factsOf } from "../../../test/support/tunnel-facts.ts";
import { lingerMs, RelayNeeds } from "./needs.ts";

const routed = factsOf({ services: [aService({}, "db", "shop")], slices: [aSlice(["10.0.0.1"], {}, "db", "shop")] });
const tunnel = { ...routed, context: { ...routed.context, network: new TunnelNetwork({}) } };
const shared = { ...routed, context: { ...routed.context, mapping: aMapping({ home: "away" }, { away: "" }) } };
const withDns = { homePods: [aPod("new")], servesSharedDns: true };
const idle = { homePods: [], twinsIn: () => [], hasRelayIn: () => false };
const twinAway = (annotations = {}) => ({
  twinsIn: (name) => (name === "away" ? [aPod("twin", { annotations })] : []),
});

test.each([
  ["none while the node has no pod", tunnel, {}, []],
  [
    "one for a waiting pod, and one for another namespace's endpoints",
    tunnel,
    { homePods: [aPod("new")] },
    ["away", "shop-away"],
  ],
  ["the same for a sibling's twin", tunnel, twinAway(), ["away", "shop-away"]],
  ["one for DNS in a shared namespace", shared, withDns, ["away"]],
  [
    "none there for a pod that has other DNS",
    shared,
    { ...withDns, homePods: [aPod("new", { dnsPolicy: "Default" })] },
    [],
  ],
  ["none there if that is turned off", shared, { ...withDns, servesSharedDns: false }, []],
  ["one there for a twin from before that", shared, twinAway({ [records.dns]: "10.1.1.1" }), ["away"]],
  ["none without the tunnel", routed, { homePods: [aPod("new")], ...twinAway() }, []],
  [
    "one without the tunnel, for a twin that has it as its DNS server",
    routed,
    twinAway({ [records.relay]: "10.1.1.1" }),
    ["away"],
  ],
])("relays: %s", (_name, facts, usage, want) => {
  expect(new RelayNeeds().namespaces(facts, { ...idle, ...usage }, 0)).toEqual(want);
});

test("an unused relay lingers, and lingers again when a sibling makes it anew", () => {
  const [needs, unused] = [new RelayNeeds(), { ...idle, hasRelayIn: (name) => name === "away" }];
  needs.namespaces(tunnel, { ...unused, ...twinAway() }, 0);
  expect(needs.namespaces(tunnel, unused, lingerMs - 1)).toEqual(["away"]);
  expect(needs.namespaces(tunnel, unused, lingerMs)).toEqual([]);
  needs.note("away", lingerMs + 1);
  expect(needs.namespaces(tunnel, unused, lingerMs + 2)).toEqual(["away"]);
});
