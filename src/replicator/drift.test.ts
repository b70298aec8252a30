import { expect, test } from "vitest";
import { fingerprint, isAsWanted, extraItemsPatch } from "./drift.ts";

const wanted = { cpu: 0.5, selector: { app: "a" }, ports: [{ port: 80 }], unset: undefined };
const stored = { cpu: "500m", selector: { app: "a" }, ports: [{ port: 80, protocol: "TCP" }] };

test.for([
  ["a field of someone else's", { theirs: 1 }, false],
  ["a field that we leave unset", { unset: 1 }, false],
  ["a default in a list item", { ports: [{ port: 80, protocol: "TCP", targetPort: 80 }] }, false],
  ["another value", { cpu: "1" }, true],
  ["a missing field", { cpu: undefined }, true],
  ["one more list item", { ports: [{ port: 80 }, { port: 81 }] }, true],
  ["one more label in a selector", { selector: { app: "a", more: "b" } }, true],
] as const)("drift, given %s", ([, change, isDrift]) => {
  expect(fingerprint(wanted, { ...stored, ...change }) !== fingerprint(wanted, stored)).toBe(isDrift);
  expect(isAsWanted(wanted, { ...stored, cpu: 0.5, ...change })).toBe(!isDrift);
});

test("a fingerprint holds for one spec only", () => {
  expect(fingerprint({ ...wanted, cpu: 1 }, stored)).not.toBe(fingerprint(wanted, stored));
});

const [http, other] = [{ port: 80, protocol: "TCP" }, { port: 81 }];

test.for([
  ["leaves defaults", { ports: [{ port: 80 }] }, { ports: [http] }, []],
  ["leaves lists that an apply replaces", { args: ["a"] }, { args: ["a", "b"] }, []],
  ["leaves lists that are not ours", {}, { ports: [other] }, []],
  ["keeps our item as stored", { ports: [{ port: 80 }] }, { ports: [other, http] }, [["/ports", [http]]]],
  ["tells protocols apart", { ports: [http] }, { ports: [http, { port: 80, protocol: "UDP" }] }, [["/ports", [http]]]],
  [
    "reaches into items",
    { containers: [{ name: "a", env: [{ name: "A" }] }] },
    { containers: [{ name: "a", env: [{ name: "A" }, { name: "B" }] }] },
    [["/containers/0/env", [{ name: "A" }]]],
  ],
] as const)("taking out strays %s", ([, ours, actual, steps]) => {
  expect(extraItemsPatch(ours, actual).map(({ path, value }) => [path, value])).toEqual(steps);
});
