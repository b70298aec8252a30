import { readFileSync } from "node:fs";
import { Document, parse, parseAllDocuments, stringify, type Scalar, type YAMLMap } from "yaml";
import * as z from "zod";
import manifest from "../package.json" with { type: "json" };
import { crdFiles } from "../src/api/crds.ts";
import { defaultsOf, valuesSchema } from "../src/admin/install/values.ts";
import type { Role } from "../src/kube/types.ts";

const header = (source: string): string => `# Written by \`npm run generate\` from ${source}.\n`;

/** The parts of the chart that repeat what stands elsewhere, since Helm reads no file outside a chart. */
export function chartData(): [string, string][] {
  const crds = [...crdFiles().values()].map((text) => JSON.stringify(parse(text)));
  const chart = {
    apiVersion: "v2",
    name: manifest.name,
    description: manifest.description,
    version: manifest.version,
    appVersion: manifest.version,
    kubeVersion: ">=1.30.0-0",
  };
  const schema = z.toJSONSchema(valuesSchema, { target: "draft-7" });
  return [
    ["manifests/chart/Chart.yaml", header("package.json") + stringify(chart)],
    ["manifests/chart/values.yaml", header("src/admin/install/values.ts") + valuesFile()],
    ["manifests/chart/values.schema.json", `${JSON.stringify(schema, null, 2)}\n`],
    ["manifests/chart/files/crds.json", `{"items": [\n${crds.join(",\n")}\n]}\n`],
    ["manifests/chart/files/roles.yaml", roles("controller.yaml")],
    ["manifests/chart/files/replicator-roles.yaml", roles("replicator.yaml")],
    ["docs/values.md", valuesPage()],
  ];
}

function roles(file: string): string {
  const source = `manifests/rbac/${file}`;
  const lines = parseAllDocuments(readFileSync(new URL(`../${source}`, import.meta.url), "utf8"))
    .map((document) => document.toJS() as Role)
    .filter(({ kind }) => kind === "ClusterRole")
    .map(({ metadata: { name, labels = {} }, rules }) => `${name}: ${JSON.stringify({ labels, rules })}\n`);
  return header(source) + lines.join("");
}

function leaves(schema: z.ZodType, path: string[] = []): { path: string[]; schema: z.ZodType }[] {
  if (!(schema instanceof z.ZodObject)) return [{ path, schema }];
  return Object.entries(schema.shape).flatMap(([key, each]) => leaves(each as z.ZodType, [...path, key]));
}

function valuesFile(): string {
  const document = new Document(defaultsOf(valuesSchema));
  for (const { path, schema } of leaves(valuesSchema)) {
    const holder = document.getIn(path.slice(0, -1)) as YAMLMap<Scalar>;
    const pair = holder.items.find(({ key }) => key.value === path.at(-1));
    if (pair) pair.key.commentBefore = ` ${schema.description}`;
  }
  return document.toString();
}

function valuesPage(): string {
  const rows = leaves(valuesSchema).map(
    ({ path, schema }) =>
      `| \`${path.join(".")}\` | \`${JSON.stringify(defaultsOf(schema))}\` | ${schema.description} |\n`,
  );
  return `# Values

<!-- Written by \`npm run generate\`. -->

Helm and [\`twinlet install\`](install.md) take the same values, and refuse any other by name.

| Value | Default | Effect |
| --- | --- | --- |
${rows.join("")}`;
}
