import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { crdFiles, customKinds } from "./crds.ts";

const manifests = new URL("../../manifests/", import.meta.url);
const read = (path) => readFileSync(new URL(path, manifests), "utf8");

test("manifests/crds is what `npm run generate` writes", () => {
  const committed = readdirSync(new URL("crds", manifests)).map((name) => [name, read(`crds/${name}`)]);
  expect(new Map(committed)).toEqual(crdFiles());
});

function undescribed(schema, path) {
  const inner = schema.items ?? schema.additionalProperties;
  if (inner) return undescribed(inner, path);
  return Object.entries(schema.properties ?? {}).flatMap(([name, field]) => [
    ...(field.description ? [] : [`${path}.${name}`]),
    ...undescribed(field, `${path}.${name}`),
  ]);
}

for (const [name, text] of crdFiles()) {
  test(`${name} describes every field but the API server's own`, () => {
    expect(undescribed(parse(text).spec.versions[0].schema.openAPIV3Schema, "")).toEqual([".metadata"]);
  });
}

for (const document of parseAllDocuments(read("examples/virtual-node.yaml"))) {
  const { kind, spec } = document.toJS();
  test(`the example ${kind} has only known fields`, () => {
    expect(customKinds.find((custom) => custom.kind === kind).schema.parse({ spec })).toEqual({ spec });
  });
}
