import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import * as z from "zod";
import { quantity, toleration } from "../src/api/core-schemas.ts";
import { fieldRows, fieldsPage } from "./fields-page.ts";

test("docs/fields.md is what `npm run generate` writes", () => {
  expect(readFileSync(new URL("../docs/fields.md", import.meta.url), "utf8")).toBe(fieldsPage());
});

test("every field has a type and a meaning", () => {
  expect(fieldsPage().match(/^.*(\| undefined|of undefined|\| {2}\|).*$/gm)).toBeNull();
});

const inner = z.object({ b: z.int().optional().describe("B.") });

test.for([
  { name: "says that it is required", given: z.string(), want: ["| `a` | string; required | A. |"] },
  {
    name: "lists its choices and its default",
    given: z.enum(["On", ""]).meta({ default: "On" }),
    want: ['| `a` | `On`, `""`; default `On` | A. |'],
  },
  {
    name: "follows a list's items",
    given: z.array(inner).optional(),
    want: ["| `a` | list of object | A. |", "| `a[].b` | integer | B. |"],
  },
  {
    name: "follows a map's values",
    given: z.record(z.string(), inner).optional(),
    want: ["| `a` | map of object | A. |", "| `a.*.b` | integer | B. |"],
  },
  {
    name: "names a type of Kubernetes without expanding it",
    given: z.array(toleration).optional(),
    want: ["| `a` | list of Toleration | A. |"],
  },
  { name: "knows a quantity", given: quantity.optional(), want: ["| `a` | Quantity | A. |"] },
])("a field's row $name", ({ given, want }) => {
  const schema = z.toJSONSchema(z.object({ a: given.describe("A.") }), { target: "openapi-3.0" });
  expect(fieldRows(schema, "")).toEqual(want);
});

test("a description cannot break the table or become a tag", () => {
  const schema = z.toJSONSchema(z.object({ a: z.string().optional().describe("x|y, <name>") }));
  expect(fieldRows(schema, "")).toEqual([String.raw`| ${"`a`"} | string | x\|y, \<name> |`]);
});
