import { isIP } from "node:net";
import fc from "fast-check";
import { expect, it } from "vitest";
import { damaged, seeded, textOf } from "../../test/support/fuzz.ts";
import { parseArrival, parseOrder } from "./calls.ts";
import { mostTries } from "./sockets.ts";

const arrival = { protocol: "TCP", port: 80, caller: "10.0.0.1", target: "web" };
const to = { address: "fd00::1", port: 53 };
const order = { protocol: "UDP", to: [to] };

const headers = (valid: object) =>
  fc.oneof(
    fc.anything(),
    fc.json(),
    damaged(fc.constant(JSON.stringify(valid)), textOf("0", "9", "-", ".", '"', "null", "[", "{}", ",")),
    fc
      .tuple(fc.constantFrom(...Object.keys(valid)), fc.jsonValue())
      .map(([key, value]) => JSON.stringify({ ...valid, [key]: value })),
  );
const isPort = (port: number): boolean => Number.isInteger(port) && port > 0 && port < 65_536;

it("keeps the known fields and no others", () => {
  expect(parseArrival(JSON.stringify({ ...arrival, to: [to] }))).toEqual(arrival);
  expect(parseOrder(JSON.stringify({ ...order, to: [{ ...to, path: "/run" }] }))).toEqual(order);
});

it.each([
  { protocol: "SCTP" },
  { port: 0 },
  { port: 65_536 },
  { port: "80" },
  { caller: "web" },
  { target: 1 },
  { target: "x".repeat(1024) },
])("refuses arrival %#", (change) => expect(parseArrival(JSON.stringify({ ...arrival, ...change }))).toBeUndefined());

it.each([[[null]], [[{ ...to, address: "localhost" }]], [[to, { ...to, port: 1.5 }]], [[to, to, to, to]], [to]])(
  "refuses an order for %j",
  (addresses) => expect(parseOrder(JSON.stringify({ ...order, to: addresses }))).toBeUndefined(),
);

it("parseArrival gives a valid arrival or none, for any header", () => {
  const property = fc.property(headers(arrival), (header) => {
    const parsed = parseArrival(header);
    return !parsed || (/^(TCP|UDP)$/.test(parsed.protocol) && isPort(parsed.port) && isIP(parsed.caller) > 0);
  });
  fc.assert(property, seeded);
});

it("parseOrder gives a valid order or none, for any header", () => {
  const property = fc.property(headers(order), (header) => {
    const addresses = parseOrder(header)?.to ?? [];
    return addresses.length <= mostTries && addresses.every(({ address, port }) => isIP(address) > 0 && isPort(port));
  });
  fc.assert(property, seeded);
});
