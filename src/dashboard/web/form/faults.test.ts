import { expect, test } from "vitest";
import { faultsIn, faultsOf, validator } from "./faults.ts";
import { bodySchema } from "./form-schema.ts";

const text = { type: "string" };
const object = (properties, required = []) => ({ type: "object", properties, required });
const schemaOf = (properties) => bodySchema({ id: "things.example.com" }, object(properties), []);

test.for([
  { name: "a missing field", schema: object({ a: text }, ["a"]), value: {}, want: "This is required." },
  { name: "no missing field that has a default", schema: object({ a: { ...text, default: "x" } }, ["a"]), value: {} },
  { name: "nothing in an absent object", schema: object({ a: text }, ["a"]), value: undefined },
  { name: "a stranger to an enum", schema: { ...text, enum: ["a", "b"] }, value: "c", want: "Must be one of a, b." },
  { name: "a fraction", schema: { type: "integer" }, value: 1.5, want: "Must be a whole number." },
  { name: "a number too small", schema: { type: "integer", minimum: 1 }, value: 0, want: "Must be at least 1." },
  { name: "nothing at a bound", schema: { type: "integer", maximum: 8 }, value: 8 },
  {
    name: "an exclusive bound",
    schema: { type: "number", maximum: 1, exclusiveMaximum: true },
    value: 1,
    want: "Must be less than 1.",
  },
  { name: "a long text", schema: { ...text, maxLength: 1 }, value: "ab", want: "Must have at most 1 character." },
  {
    name: "a short list",
    schema: { type: "array", items: text, minItems: 2 },
    value: ["a"],
    want: "Must have at least 2 items.",
  },
  { name: "a pattern", schema: { ...text, pattern: "^a$" }, value: "b", want: "Must match ^a$" },
  { name: "nothing by Go's flags", schema: { ...text, pattern: "(?i)^a$" }, value: "A" },
  { name: "nothing by Go's classes", schema: { ...text, pattern: "^[[:alpha:]]+\\z" }, value: "abc" },
])("the form finds $name", ({ schema, value, want }) => {
  const root = schemaOf({ field: schema });
  expect(faultsIn(root, { field: value }).map(({ message }) => message)).toEqual(want ? [want] : []);
  expect(validator.validateFormData({ field: value }, root).errors).toHaveLength(want ? 1 : 0);
});

const schema = schemaOf({
  spec: object({
    a: object({ b: text }),
    "a.b/c": text,
    ports: { type: "array", items: object({ port: text }) },
    limits: { type: "object", additionalProperties: text },
    folded: object({ inner: text }),
  }),
});
const draft = { spec: { a: {}, ports: [{}, {}], limits: { nvidia: "1", "nvidia.com/gpu": "1" } } };

test.for([
  { field: "spec.a.b", path: ["spec", "a", "b"] },
  { field: "spec.a.b/c", path: ["spec", "a.b/c"] },
  { field: "spec.ports[1].port", path: ["spec", "ports", 1, "port"] },
  { field: "spec.limits[nvidia.com/gpu]", path: ["spec", "limits", "nvidia.com/gpu"] },
  { field: "spec.limits.nvidia.com/gpu", path: ["spec", "limits", "nvidia.com/gpu"] },
  { field: "spec.folded.inner", path: ["spec", "folded"], message: "spec.folded.inner: bad" },
  { field: "status.phase", path: [], message: "status.phase: bad" },
  { field: "<nil>", path: [] },
])("a cause at $field is placed", ({ field, path, message = "bad" }) => {
  const problem = { code: 422, message: "", causes: [{ field, message: "bad" }] };
  expect(faultsOf(problem, schema, draft)).toEqual([{ path, message }]);
});

test("a webhook's denial that starts with a field is placed", () => {
  const problem = { code: 403, message: 'admission webhook "x" denied the request: spec.a.b: is taken' };
  expect(faultsOf(problem, schema, draft)).toEqual([{ path: ["spec", "a", "b"], message: "is taken" }]);
});
