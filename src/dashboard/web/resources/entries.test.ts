import { expect, test } from "vitest";
import { conditionsIn, entriesOf } from "./entries.ts";

const schema = { required: ["z"], properties: { a: {}, z: {} } };

test.each([
  ["required fields come first", { a: 1, z: 1 }, schema, false, ["z required", "a optional"]],
  ["a required field shows though unset", {}, schema, false, ["z required"]],
  ["unset fields show on request", {}, schema, true, ["z required", "a optional"]],
  ["an unknown field is marked", { constructor: 1, z: 1 }, schema, false, ["z required", "constructor unknown"]],
  ["a map's keys are not marked", { k: 1 }, { additionalProperties: {} }, false, ["k entry"]],
  ["nested values come last", { a: {}, b: 1 }, undefined, false, ["b entry", "a entry"]],
  ["a list keeps its order", [{}, 1], undefined, false, ["0 entry", "1 entry"]],
])("%s", (_name, value, given, withUnset, want) => {
  expect(entriesOf(value, given, withUnset).map(({ key, role }) => `${key} ${role}`)).toEqual(want);
});

test.each([
  [[{ type: "Ready", status: "True", message: {} }], [{ type: "Ready", status: "True" }]],
  [[{ type: "Ready", status: true }], undefined],
  [[null], undefined],
  ["sunny", undefined],
])("%j as conditions is %j", (value, want) => {
  expect(conditionsIn(value)).toEqual(want);
});
