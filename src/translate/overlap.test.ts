import { expect, test } from "vitest";
import { parseCidr } from "../util/addresses.ts";
import { PodRanges } from "./overlap.ts";

function ranges({ home = "", provider = "", declaredHome = "", declaredProvider = "", remap = "", localRemap = "" }) {
  const cidrs = (text: string) => text.split(" ").filter(Boolean).map(parseCidr);
  const moves = (from: string, to: string) => cidrs(to).map((each) => ({ from: parseCidr(from), to: each }));
  return new PodRanges({
    found: { home: cidrs(home), provider: cidrs(provider) },
    declared: { home: cidrs(declaredHome), provider: cidrs(declaredProvider) },
    remaps: moves(declaredProvider, remap),
    localRemaps: moves(declaredHome, localRemap || declaredHome),
  });
}

const shared = "10.244.0.0/16";
const both = { declaredHome: shared, declaredProvider: shared };

test.for([
  { name: "ranges side by side", given: { home: "10.244.0.0/24", provider: "10.244.1.0/24" } },
  { name: "two families", given: { home: "0.0.0.0/0", provider: "::/0" } },
  { name: "nothing known of one side", given: { home: shared } },
  {
    name: "Nodes with one range",
    given: { home: "10.1.0.0/24 10.244.0.0/24", provider: "10.2.0.0/24 10.244.0.0/24" },
    want: { home: "10.244.0.0/24", provider: "10.244.0.0/24" },
  },
  {
    name: "a pod's address in a Node's range",
    given: { home: "10.244.0.0/24", provider: "10.244.0.9/32" },
    want: { home: "10.244.0.0/24", provider: "10.244.0.9/32" },
  },
  {
    name: "Nodes' ranges that a flag overrules",
    given: { home: shared, provider: shared, declaredHome: "10.1.0.0/16" },
  },
  { name: "one declared range", given: both, want: { home: shared, provider: shared } },
  { name: "one range, remapped both ways", given: { ...both, remap: "10.71.0.0/16", localRemap: "10.72.0.0/16" } },
  {
    name: "one range, remapped only at home",
    given: { ...both, remap: "10.71.0.0/16" },
    want: { home: shared, provider: shared },
  },
  {
    name: "one range, remapped only on the provider",
    given: { ...both, localRemap: "10.72.0.0/16" },
    want: { home: shared, provider: shared },
  },
  {
    name: "one range, remapped at home, whose endpoints are then left out",
    given: { home: "10.244.0.0/24", declaredProvider: shared, remap: "10.71.0.0/16" },
  },
  {
    name: "a remap onto home's range",
    given: { home: "10.71.3.0/24", declaredProvider: shared, remap: "10.71.0.0/16" },
    want: { home: "10.71.3.0/24", provider: shared },
  },
])("overlap of $name", ({ given, want }) => expect(ranges(given).overlap()).toEqual(want));

const earlier = { home: "10.244.0.7/32", provider: "10.244.0.7/32" };

test.for([
  { name: "holds once its addresses are out of sight", given: {}, want: earlier },
  { name: "holds within a declared range", given: { declaredHome: shared }, want: earlier },
  { name: "ends with another declared range at home", given: { declaredHome: "10.1.0.0/16" } },
  { name: "ends with another declared range on the provider", given: { declaredProvider: "10.1.0.0/16" } },
  { name: "ends with a remap", given: { declaredProvider: shared, remap: "10.71.0.0/16" } },
])("an earlier overlap $name", ({ given, want }) => expect(ranges(given).overlap(earlier)).toEqual(want));

test("a record that someone has edited counts for nothing", () => {
  expect(ranges({}).overlap({ home: "?", provider: shared })).toBeUndefined();
});

test("one address on both sides is an overlap unless it is remapped", () => {
  const address = parseCidr("10.244.0.7/32");
  expect(ranges({}).withSharedAddress(address)).toEqual(earlier);
  expect(ranges({ declaredProvider: shared, remap: "10.71.0.0/16" }).withSharedAddress(address)).toBeUndefined();
});

test("an endpoint at home clashes with the provider's range as that appears at home", () => {
  const known = ranges({ declaredProvider: shared, remap: "10.71.0.0/16" });
  expect(known.withHomeRange(parseCidr("10.244.0.7/32"))).toBeUndefined();
  expect(known.withHomeRange(parseCidr("10.71.0.7/32"))).toEqual({ home: "10.71.0.7/32", provider: shared });
});
