import { expect, test } from "vitest";
import { builtInPrinters, printersOf } from "./columns.ts";

test.each([
  ["string", 3, "3"],
  ["string", ["a"], '["a"]'],
  ["string", "x".repeat(5000), `${"x".repeat(1000)}…`],
  ["integer", 2.5, 2],
  ["integer", "2", null],
  ["number", 2.5, 2.5],
  ["boolean", false, false],
  ["date", "2026-01-01T00:00:00Z", "2026-01-01T00:00:00Z"],
  ["date", "soon", null],
  ["string", undefined, null],
])("a column of type %s is filled as by an API server (%#)", (type, value, want) => {
  expect(printersOf([{ name: "A", type, jsonPath: ".value" }])[0].cell({ value })).toBe(want);
});

test("a CRD with no columns gets an age, and repeated names are kept apart", () => {
  const column = { name: "A", type: "string", jsonPath: ".a" };
  expect(printersOf([]).map(({ name }) => name)).toEqual(["Age"]);
  expect(printersOf([column, column]).map(({ name }) => name)).toEqual(["A", "A (2)"]);
});

test.each([
  ["services", { spec: { type: "NodePort", ports: [{ port: 80 }, { port: 443 }] } }, ["NodePort", null, "80, 443"]],
  ["secrets", { type: "Opaque", data: { a: "YQ==", b: "Yg==" } }, ["Opaque", 2]],
  [
    "pods",
    {
      spec: { containers: [{}, {}], nodeName: "n" },
      status: { phase: "Running", containerStatuses: [{ ready: true }, { state: { waiting: { reason: "Stuck" } } }] },
    },
    ["Stuck", "1/2", "n", null],
  ],
])("%s have columns of their own", (kind, object, want) => {
  expect(builtInPrinters(kind).map(({ cell }) => cell({ metadata: {}, ...object }))).toEqual([...want, null]);
});
