import { expect, test } from "vitest";
import { aContext, aNetwork } from "../../test/support/context.ts";
import type { Endpoint } from "../kube/types.ts";
import { parseCidr } from "../util/addresses.ts";
import { twinSlice, type SliceTopology } from "./endpoint-slice.ts";

const move = (from: string, to: string) => ({ from: parseCidr(from), to: parseCidr(to) });
const local = { localRemaps: [move("10.0.0.0/16", "10.70.0.0/16")] };
const remote = { remaps: [move("10.0.0.0/16", "10.71.0.0/16")] };

function translate(endpoints: Endpoint[], routes = {}, around: Partial<SliceTopology> = {}, manager = "someone") {
  const metadata = { namespace: "home", name: "web", labels: { "endpointslice.kubernetes.io/managed-by": manager } };
  const topology = { sharesTwinNamespace: (name: string) => name === "virtual", aliasOf: () => undefined, ...around };
  return twinSlice({ metadata, addressType: "IPv4", endpoints }, topology, aContext({ network: aNetwork(routes) }));
}

test.for<[string, object, string, string | undefined, string | undefined]>([
  ["a routed address", {}, "10.0.1.2", undefined, "10.0.1.2"],
  ["a pod at home", { ...local, ...remote }, "10.0.1.2", undefined, "10.70.1.2"],
  ["a pod on the provider", { ...local, ...remote }, "10.71.1.2", undefined, "10.0.1.2"],
  ["an address that is somebody else's there", remote, "10.0.1.2", undefined, undefined],
  ["an outside address", local, "10.9.0.1", undefined, undefined],
  ["an exposed address", local, "10.9.0.1", "10.80.0.1", "10.80.0.1"],
  ["an alias of the other family", local, "10.9.0.1", "fd00::1", undefined],
  ["an alias that is no address", local, "10.9.0.1", "pending", undefined],
  ["an alias on loopback", local, "10.9.0.1", "127.0.0.1", undefined],
])("translates %s", ([, routes, address, alias, want]) => {
  const { twin, untranslated } = translate([{ addresses: [address] }], routes, { aliasOf: () => alias });
  expect(twin.endpoints?.flatMap(({ addresses }) => addresses)).toEqual(want ? [want] : []);
  expect(untranslated).toEqual(want ? [] : [address]);
});

test.for([
  ["endpointslice-controller.k8s.io", 0],
  ["endpointslicemirroring-controller.k8s.io", 1],
] as const)("in a slice of %s, a pod with a twin counts %i times", ([manager, count]) => {
  const { twin } = translate([{ addresses: ["10.0.0.1"], nodeName: "virtual" }], {}, {}, manager);
  expect(twin.endpoints).toHaveLength(count);
});

test("of endpoints that share an address, the fittest stays", () => {
  const [gone, going, ready] = [{ ready: false, serving: false }, { ready: false, serving: true }, { ready: true }];
  const kept = (...all: object[]) =>
    translate(all.map((conditions) => ({ addresses: ["10.0.0.1"], conditions }))).twin.endpoints;
  expect(kept(gone, going, ready)).toMatchObject([{ conditions: ready }]);
  expect(kept(gone, going)).toMatchObject([{ conditions: going }]);
});

test("an endpoint names no node of home's", () => {
  const forZones = [{ name: "north" }];
  const hints = { forZones, forNodes: [{ name: "worker" }] };
  expect(translate([{ addresses: ["10.0.0.1"], nodeName: "worker", hints }]).twin.endpoints).toEqual([
    { addresses: ["10.0.0.1"], nodeName: "consumer", hints: { forZones } },
  ]);
});
