import { expect, test } from "vitest";
import { parseCidr, RangeSet, remap } from "./addresses.ts";

const remaps = [
  { from: parseCidr("10.0.9.9/16"), to: parseCidr("10.71.0.0/16") },
  { from: parseCidr("fd00::/64"), to: parseCidr("fd01:2::/64") },
];

test.for([
  ["10.0.3.4", "10.71.3.4"],
  ["10.1.3.4", "10.1.3.4"],
  ["fd00::1:2", "fd01:2::1:2"],
  ["fd00::1.2.3.4", "fd01:2::102:304"],
  ["fe80::1%eth0", "fe80::1%eth0"],
  ["None", "None"],
])("%s is remapped to %s", ([given, want]) => expect(remap(given, remaps)).toBe(want));

test.for(["", "10.0.0.0", "10.0.0.0/33", "10.0.0/8", "::/129"])("%j is not a range", (text) => {
  expect(() => parseCidr(text)).toThrow("is not a range");
});

const ranges = new RangeSet(["10.2.0.0/24", "10.0.5.0/24", "10.0.0.0/16", "::/96", "10.1.0.7/32"], parseCidr);

test.for([
  ["10.0.200.1/32", "10.0.0.0/16"],
  ["10.0.5.0/24", "10.0.0.0/16"],
  ["10.1.0.0/16", "10.1.0.7/32"],
  ["10.1.0.8/32", undefined],
  ["10.2.0.255/32", "10.2.0.0/24"],
  ["10.2.1.0/24", undefined],
  ["9.255.255.255/32", undefined],
  ["::a00:1/128", "::/96"],
  ["fd00::/8", undefined],
])("%s overlaps %s", ([given, want]) => expect(ranges.overlapping(parseCidr(given!))).toBe(want));
