import { expect, test } from "vitest";
import { parseCidr, remap } from "./addresses.ts";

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
