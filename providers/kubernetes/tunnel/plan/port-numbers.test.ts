import { expect, test } from "vitest";
import { routePorts } from "../../../../src/api/relay.ts";
import { PortNumbers } from "./port-numbers.ts";

const { first, count } = routePorts;
const usual = new PortNumbers().of("a") ?? 0;

test.each<[string, [string, number][], number]>([
  ["the same port from every agent, whatever other keys it knows", [["b", first]], usual],
  ["its stored port", [["a", first]], first],
  ["the next port if its own is taken", [["b", usual]], usual + 1],
  [
    "no stored port that another key has",
    [
      ["b", first],
      ["a", first],
    ],
    usual,
  ],
  [
    "no stored port outside the range",
    [
      ["a", first - 1],
      ["a", first + count],
      ["a", NaN],
    ],
    usual,
  ],
])("a key gets %s", (_name, stored, want) => {
  expect(new PortNumbers(stored).of("a")).toBe(want);
});

test("a key keeps its port when the key that displaced it has gone", () => {
  const numbers = new PortNumbers([["b", usual]]);
  numbers.of("a");
  numbers.freeUnused();
  expect(numbers.of("a")).toBe(usual + 1);
});

test("keys get distinct ports until none is left, and then one that is freed", () => {
  const numbers = new PortNumbers();
  const ports = Array.from({ length: count }, (_, index) => numbers.of(`${index}`) ?? 0);
  expect([new Set(ports).size, Math.min(...ports), Math.max(...ports)]).toEqual([count, first, first + count - 1]);
  expect([numbers.of("late"), numbers.of("0")]).toEqual([undefined, ports[0]]);

  numbers.freeUnused();
  for (let index = 1; index < count; index++) numbers.of(`${index}`);
  numbers.freeUnused();
  expect(numbers.of("late")).toBe(ports[0]);
});

test.each<[string, [string, number][]]>([
  ["a key has it", [["a", usual]]],
  ["no key has it", []],
])("a port to avoid is never given again if %s", (_name, stored) => {
  const numbers = new PortNumbers(stored);
  numbers.avoid(usual);
  numbers.freeUnused();
  expect(numbers.of("a")).toBe(usual + 1);
});

test("stored numbers outrank an agent's own, and the rest stay", () => {
  const numbers = new PortNumbers([
    ["a", 11_000],
    ["b", 11_001],
    ["c", 11_002],
  ]).yieldingTo([
    ["a", 11_001],
    ["b", 11_000],
  ]);
  expect(["a", "b", "c"].map((key) => numbers.of(key))).toEqual([11_001, 11_000, 11_002]);
});
