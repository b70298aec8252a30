import { expect, test } from "vitest";
import { Live } from "../util/live.ts";
import { followByNamespace } from "./changes.ts";

const peeringOf = (mapped, more = {}) => ({ nodeName: "n", namespaces: new Map(Object.entries(mapped)), ...more });

test.for([
  ["an added namespace", peeringOf({ a: "x", b: "y", c: "z" }), ["c"]],
  ["a removed one", peeringOf({ a: "x" }), ["b"]],
  ["two that swap places", peeringOf({ a: "y", b: "x" }), ["a", "b"]],
  ["any other setting", peeringOf({ a: "x" }, { networkDown: true }), [undefined]],
])("%s concerns no more than it must", ([, next, concerned]) => {
  const peering = new Live(peeringOf({ a: "x", b: "y" }));
  const heard = [];
  followByNamespace(peering, (namespace) => heard.push(namespace));
  expect(heard.splice(0)).toEqual([undefined]);
  peering.set(next);
  expect(heard).toEqual(concerned);
});
