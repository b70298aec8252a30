import { expect, test } from "vitest";
import { flatten } from "./flatten.ts";

const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const holding = (spec) => ({ type: "object", properties: { spec } });
const free = { type: "object", "x-kubernetes-preserve-unknown-fields": true };
const components = {
  Word: { type: "string", description: "A word." },
  Port: { format: "int-or-string", oneOf: [{ type: "integer" }, { type: "string" }] },
  Raw: { type: "object" },
  Controller: holding(ref("Controller")),
};

test.each([
  ["fills in a reference", { items: ref("Word") }, { items: components.Word }],
  [
    "prefers the field's description",
    { allOf: [ref("Word")], description: "Mine." },
    { type: "string", description: "Mine." },
  ],
  ["drops a zero default", { type: "string", default: "" }, { type: "string" }],
  ["keeps a real default", { type: "string", default: "TCP" }, { type: "string", default: "TCP" }],
  ["spells int-or-string as a CRD does", ref("Port"), { "x-kubernetes-int-or-string": true }],
  ["makes an opaque type free-form", ref("Raw"), free],
  ["ends a type that contains itself", ref("Controller"), holding(free)],
])("flattening %s", (_name, given, want) => {
  expect(flatten(holding(given), components)).toEqual({ schema: holding(want) });
});

test("a CRD keeps a default of zero", () => {
  const schema = holding({ type: "integer", default: 0 });
  expect(flatten(schema)).toEqual({ schema });
});

test.each([undefined, free, { properties: { metadata: {} } }])("%j is no schema", (root) => {
  expect(flatten(root)).toEqual({ notice: expect.stringContaining("has no schema") });
});

test("a deep schema becomes free-form below 20 levels", () => {
  const nested = (levels, end) => (levels === 0 ? end : holding(nested(levels - 1, end)));
  expect(flatten(nested(200, free))).toEqual({
    schema: nested(20, free),
    notice: expect.stringContaining("20 levels"),
  });
});

test("references that multiply are cut higher up", () => {
  const level = (at) => ({ properties: Object.fromEntries(["a", "b", "c", "d"].map((key) => [key, ref(at + 1)])) });
  const levels = Object.fromEntries(Array.from({ length: 30 }, (_, at) => [at, level(at)]));
  expect(flatten(level(0), levels).notice).toContain("5 levels");
});
