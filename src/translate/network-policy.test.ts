import fc from "fast-check";
import { expect, test } from "vitest";
import { aContext, aNetwork } from "../../test/support/context.ts";
import { matchesSelector } from "../kube/selector.ts";
import type { IpBlock, PolicyPeer, StringMap } from "../kube/types.ts";
import { Mapping } from "../mapping/mapping.ts";
import { covers, inRange, inverse, parseCidr, remap } from "../util/addresses.ts";
import { twinPodLabels } from "./metadata.ts";
import { twinPolicy, type NamespaceLabels } from "./network-policy.ts";

const origin = "offloading.liqo.io/origin";
const nameLabel = "kubernetes.io/metadata.name";
const move = (from: string, to: string) => ({ from: parseCidr(from), to: parseCidr(to) });

function translated(from: PolicyPeer[] | undefined, context = aContext(), labelsOf: NamespaceLabels = () => undefined) {
  const source = { metadata: { namespace: "home", name: "web" }, spec: { podSelector: {}, ingress: [{ from }] } };
  const { twin, dropped } = twinPolicy(source, labelsOf, context);
  return { rules: twin.spec.ingress ?? [], peers: twin.spec.ingress?.[0]?.from ?? [], dropped };
}

test("a rule for everyone stays one", () => expect(translated(undefined).rules).toEqual([{}]));

test.for<[string, object]>([
  ["an unmapped namespace", { namespaceSelector: { matchLabels: { [nameLabel]: "kube-system" } } }],
  ["labels that cannot be read", { namespaceSelector: { matchExpressions: [{ key: "a", operator: "DoesNotExist" }] } }],
  ["a field of a later Kubernetes", { podSelector: {}, serviceAccountSelector: {} }],
  ["a block that means something else there", { ipBlock: { cidr: "10.71.3.0/24" } }],
  ["an ambiguous block", { ipBlock: { cidr: "0.0.0.0/0", except: ["010.0.0.0/8"] } }],
])("a rule whose only peer is %s is left out", ([, peer]) => {
  const context = aContext({ network: aNetwork({ localRemaps: [move("10.0.0.0/16", "10.71.0.0/16")] }) });
  expect(translated([peer], context)).toMatchObject({ rules: [], dropped: ["ingress[0].from[0]"] });
});

test("a block around a remapped range is split", () => {
  const context = aContext({ network: aNetwork({ localRemaps: [move("fd00::/64", "fd01::/64")] }) });
  expect(translated([{ ipBlock: { cidr: "::/0", except: ["fd00::/96"] } }], context).peers).toEqual([
    { ipBlock: { cidr: "::/0", except: ["fd00::/96", "fd00::/64", "fd01::/64"] } },
    { ipBlock: { cidr: "fd01::/64", except: ["fd01::/96"] } },
  ]);
});

// A world of 32 addresses, so that ranges often overlap and every address can be tried.
const world = Array.from({ length: 32 }, (_, index) => `10.0.0.${index}`);
const rangeOf = (prefix: number) => fc.constantFrom(...world).map((address) => `${address}/${prefix}`);
const ranges = fc.integer({ min: 27, max: 32 }).chain(rangeOf);
const moves = fc.array(
  fc.integer({ min: 28, max: 31 }).chain((prefix) => fc.tuple(rangeOf(prefix), rangeOf(prefix))),
  { maxLength: 2 },
);
const isInside = (outer: string, inner: string) =>
  !covers(parseCidr(inner), parseCidr(outer)) && covers(parseCidr(outer), parseCidr(inner));
const blocks = fc
  .tuple(ranges, fc.array(ranges, { maxLength: 4 }))
  .map(([cidr, holes]) => ({ cidr, except: holes.filter((hole) => isInside(cidr, hole)) }));

function allows({ cidr, except = [] }: IpBlock, address: string) {
  return inRange(address, parseCidr(cidr)) && !except.some((hole) => inRange(address, parseCidr(hole)));
}

test("a twin's blocks are valid, and allow only the translations of what their source allows", () => {
  const property = fc.property(blocks, moves, moves, (ipBlock, local, remote) => {
    const [localRemaps, remaps] = [local.map((pair) => move(...pair)), remote.map((pair) => move(...pair))];
    const outward = [...localRemaps, ...remaps.map(inverse)];
    const meant = world.filter((address) => allows(ipBlock, address)).map((address) => remap(address, outward));
    for (const peer of translated([{ ipBlock }], aContext({ network: aNetwork({ localRemaps, remaps }) })).peers) {
      const block = peer.ipBlock!;
      expect(block.except?.filter((hole) => !isInside(block.cidr, hole)) ?? []).toEqual([]);
      expect(world.filter((address) => allows(block, address) && !meant.includes(address))).toEqual([]);
    }
  });
  fc.assert(property, { numRuns: 300 });
}, 60_000);

const [keys, values] = [fc.constantFrom("a", "mesh", origin, nameLabel), fc.constantFrom("home", "away", "consumer")];
const labelSets = fc.dictionary(keys, values, { maxKeys: 3 });
const operators = fc.constantFrom("In", "NotIn", "Exists", "DoesNotExist");
const selectors = fc.record({
  matchLabels: fc.dictionary(keys, values, { maxKeys: 1 }),
  matchExpressions: fc.array(fc.record({ key: keys, operator: operators, values: fc.tuple(values) }), { maxLength: 1 }),
});
const peers = fc
  .record({ podSelector: selectors, namespaceSelector: selectors }, { requiredKeys: [] })
  .filter((peer) => !!(peer.podSelector ?? peer.namespaceSelector));

function admits(peer: PolicyPeer, ownNamespace: string, namespace: StringMap, pod: StringMap) {
  const { podSelector = {}, namespaceSelector = { matchLabels: { [nameLabel]: ownNamespace } } } = peer;
  return matchesSelector(namespaceSelector, namespace) && matchesSelector(podSelector, pod);
}

test("a twin's peers admit the twin of a pod just if their source admits the pod, and never a stranger", () => {
  const namespaces = new Map(Object.entries({ home: "away", away: "further" }));
  const context = aContext({ mapping: new Mapping(namespaces), patch: { labelsNotReflected: ["mesh"] } });
  const property = fc.property(peers, labelSets, labelSets, (peer, ofNamespaces, ofPod) => {
    const labelsOf = (name: string) => ({ ...ofNamespaces, [nameLabel]: name });
    const there = translated([peer], context, labelsOf).peers;
    const admitted = (name: string, pod: StringMap) => there.some((each) => admits(each, "away", labelsOf(name), pod));
    const ofTwin = { ...twinPodLabels(ofPod, context), [origin]: "consumer" };
    for (const [home, twin] of namespaces) {
      expect(admitted(twin, ofTwin)).toBe(admits(peer, "home", labelsOf(home), ofPod));
      expect(admitted(twin, { ...ofTwin, [origin]: "stranger" })).toBe(false);
    }
    expect(admitted("home", ofTwin)).toBe(false);
  });
  fc.assert(property, { numRuns: 300 });
}, 60_000);
