import * as z from "zod";
import * as core from "../src/api/core-schemas.ts";
import { customKinds } from "../src/api/crds.ts";
import type { CustomKind } from "../src/api/custom-kind.ts";

type JsonSchema = z.core.JSONSchema.BaseSchema;

const jsonSchemaOf = (schema: z.ZodType): JsonSchema => z.toJSONSchema(schema, { target: "openapi-3.0" });
/** Each use of a schema is a copy with a description of its own, so a type is known by its fields. */
const signature = ({ properties }: JsonSchema): string => JSON.stringify(properties ?? {});

const kubernetesTypes = new Map(
  Object.entries({
    ContainerImage: core.containerImage,
    LocalObjectReference: core.localObjectReference,
    NodeAffinity: core.nodeAffinity,
    NodeSelector: core.nodeSelector,
    ObjectMeta: core.templateMetadata,
    ObjectReference: core.objectReference,
    ResourceQuotaSpec: core.resourceQuotaSpec,
    Taint: core.taint,
    Toleration: core.toleration,
  }).map(([name, schema]) => [signature(jsonSchemaOf(schema)), name]),
);

/** The text of docs/fields.md. */
export function fieldsPage(): string {
  const kinds = customKinds.toSorted((a, b) => (a.kind < b.kind ? -1 : 1));
  return `# Fields

<!-- Written by \`npm run generate\`. -->

Every field of the kinds in [\`manifests/crds\`](../manifests/crds). In a path, \`[]\` is an item of a list and \`*\` any key
of a map. A required field is required only where its parent is present. Types that begin with a capital are Kubernetes'
own, and \`kubectl explain\` expands them.

${kinds.map(({ kind }) => `[${kind}](#${kind.toLowerCase()})`).join(" · ")}
${kinds.map(section).join("")}`;
}

function section({ kind, group, version, scope, shortNames, schema }: CustomKind): string {
  const root = jsonSchemaOf(schema);
  const facts = [`\`${group}/${version}\``, scope === "Cluster" ? "cluster-wide" : "namespaced"];
  if (shortNames.length > 0) facts.push(`for short ${shortNames.map(code).join(" or ")}`);
  return `
## ${kind}

${asText(root.description)}

${facts.join(", ")}.

| Field | Type | Meaning |
| --- | --- | --- |
${fieldRows(root, "").join("\n")}
`;
}

/** One table row for each field below the schema, whose own path is given. */
export function fieldRows(schema: JsonSchema, path: string): string[] {
  if (kubernetesTypes.has(signature(schema))) return [];
  if (schema.items) return fieldRows(schema.items as JsonSchema, `${path}[]`);
  const values = valuesOf(schema);
  if (values) return fieldRows(values, `${path}.*`);
  return Object.entries((schema.properties ?? {}) as Record<string, JsonSchema>).flatMap(([name, field]) => {
    const own = path ? `${path}.${name}` : name;
    const type = [typeOf(field)];
    if (field.default !== undefined) type.push(`default ${code(field.default)}`);
    else if (schema.required?.includes(name)) type.push("required");
    return [`| ${code(own)} | ${type.join("; ")} | ${asText(field.description)} |`, ...fieldRows(field, own)];
  });
}

function typeOf(schema: JsonSchema): string {
  const values = valuesOf(schema);
  if (values) return `map of ${typeOf(values)}`;
  if (schema.items) return `list of ${typeOf(schema.items as JsonSchema)}`;
  if (schema.enum) return schema.enum.map(code).join(", ");
  if (schema["x-kubernetes-int-or-string"]) return "Quantity";
  if (schema.format === "date-time") return "Time";
  if (schema.format === "byte") return "base64";
  return kubernetesTypes.get(signature(schema)) ?? String(schema.type);
}

/** The schema of a map's values. An object that merely keeps unknown fields has none. */
function valuesOf({ additionalProperties: values }: JsonSchema): JsonSchema | undefined {
  return typeof values === "object" && Object.keys(values).length > 0 ? values : undefined;
}

function code(value: unknown): string {
  return `\`${(typeof value === "string" && value) || JSON.stringify(value)}\``;
}

function asText(description = ""): string {
  return description.replace(/[|*<\\]/g, "\\$&");
}
