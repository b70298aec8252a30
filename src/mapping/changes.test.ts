import { expect, test } from "vitest";
import { aMapping } from "../../test/support/context.ts";
import { Live } from "../util/live.ts";
import { followByNamespace } from "./changes.ts";

const contextOf = (mapped, more = {}) => ({ nodeName: "n", mapping: aMapping(mapped), ...more });

test.for([
  ["an added namespace", contextOf({ a: "x", b: "y", c: "z" }), ["c"]],
  ["a removed one", contextOf({ a: "x" }), ["b"]],
  ["two that swap places", contextOf({ a: "y", b: "x" }), ["a", "b"]],
  ["any other setting", contextOf({ a: "x" }, { nodeName: "m" }), [undefined]],
  ["one that joins another", contextOf({}, { mapping: aMapping({ a: "x", b: "y", c: "x" }, { x: "a" }) }), ["a", "c"]],
])("%s concerns no more than it must", ([, next, concerned]) => {
  const translation = new Live(contextOf({ a: "x", b: "y" }));
  const heard = [];
  followByNamespace(translation, (namespace) => heard.push(namespace));
  expect(heard.splice(0)).toEqual([undefined]);
  translation.set(next);
  expect(heard).toEqual(concerned);
});
