import { isDeepStrictEqual } from "node:util";
import { expect, test } from "vitest";
import { parseCidr } from "../util/addresses.ts";
import { IsolatedNetwork, RoutedNetwork } from "./routed-network.ts";

const moves = (to: string) => [{ from: parseCidr("10.0.0.0/16"), to: parseCidr(to) }];
const routes = () => ({ remaps: moves("10.71.0.0/16"), localRemaps: moves("10.70.0.0/16") });

test.for([
  ["the same routes", new RoutedNetwork(routes()), true],
  ["other remaps", new RoutedNetwork({ ...routes(), remaps: moves("10.72.0.0/16") }), false],
  ["other local remaps", new RoutedNetwork({ ...routes(), localRemaps: moves("10.72.0.0/16") }), false],
  ["an outage", new RoutedNetwork({ ...routes(), isDown: true }), false],
  ["isolation", new IsolatedNetwork(routes(), undefined), false],
] as const)("a network is compared with one that has %s", ([, other, isEqual]) => {
  expect(isDeepStrictEqual(new RoutedNetwork(routes()), other)).toBe(isEqual);
});

test("an isolated network carries no pod address and says why, but still remaps a load balancer's", () => {
  const network = new IsolatedNetwork(routes(), "the ranges overlap");
  expect(network).toMatchObject({ carriesPodAddresses: false, isolation: "the ranges overlap" });
  expect(network.addressAtHome("10.0.1.2")).toBe("10.71.1.2");
});
