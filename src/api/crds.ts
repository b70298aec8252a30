import { stringify } from "yaml";
import * as z from "zod";
import { identityKind, renewKind, tenantKind } from "./authentication.ts";
import type { CustomKind } from "./custom-kind.ts";
import { fabricKinds } from "./fabric.ts";
import { foreignClusterKind } from "./foreign-cluster.ts";
import { namespaceMapKind } from "./namespace-map.ts";
import { namespaceOffloadingKind } from "./namespace-offloading.ts";
import { optionsTemplateKind } from "./options-template.ts";
import { peeringLabels } from "./peering-names.ts";
import { quotaKind } from "./quota.ts";
import { clusterDetectorKind, replicatorKind } from "./replicator.ts";
import { resourceSliceKind } from "./resource-slice.ts";
import { shadowPodKind, shadowSliceKind } from "./shadows.ts";
import { virtualNodeKind } from "./virtual-node.ts";

export const customKinds: readonly CustomKind[] = [
  ...fabricKinds,
  clusterDetectorKind,
  foreignClusterKind,
  identityKind,
  namespaceMapKind,
  namespaceOffloadingKind,
  optionsTemplateKind,
  quotaKind,
  renewKind,
  replicatorKind,
  resourceSliceKind,
  shadowPodKind,
  shadowSliceKind,
  tenantKind,
  virtualNodeKind,
];

const HEADER = "# Written by `npm run generate` from the schemas in src/api. Edit those, not this file.\n";

type JsonSchema = z.core.JSONSchema.BaseSchema;

/** The text of each file in manifests/crds, by file name. */
export function crdFiles(): Map<string, string> {
  // Kubernetes reads YAML 1.1, in which more words need quotes.
  const options = { version: "1.1", lineWidth: 120, aliasDuplicateObjects: false } as const;
  return new Map(
    customKinds.map((kind) => [`${kind.group}_${kind.plural}.yaml`, HEADER + stringify(definition(kind), options)]),
  );
}

function definition(custom: CustomKind): object {
  const { group, version, kind, plural, scope, shortNames, categories, columns, schema } = custom;
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${plural}.${group}`, labels: { [peeringLabels.partOf]: "twinlet" } },
    spec: {
      group,
      names: { kind, listKind: `${kind}List`, plural, singular: kind.toLowerCase(), shortNames, categories },
      scope,
      versions: [
        {
          name: version,
          served: true,
          storage: true,
          ...("status" in schema.shape && { subresources: { status: {} } }),
          additionalPrinterColumns: columns,
          schema: { openAPIV3Schema: objectSchema(schema) },
        },
      ],
    },
  };
}

function objectSchema(schema: z.ZodObject): JsonSchema {
  const { properties, ...rest } = structural(z.toJSONSchema(schema, { target: "openapi-3.0" }));
  return {
    ...rest,
    properties: {
      apiVersion: { description: "The group and version that the object is written in.", type: "string" },
      kind: { description: "The object's kind.", type: "string" },
      // The API server supplies this schema, and refuses a description of it.
      metadata: { type: "object" },
      ...properties,
    },
  };
}

/** Narrows JSON Schema to the structural subset that an API server accepts. */
function structural(schema: JsonSchema): JsonSchema {
  const { description, properties = {}, additionalProperties: others, items, minimum, maximum, ...rest } = schema;
  const result: JsonSchema = { description, ...rest };

  if (schema.type === "integer") result.format = maximum === 2 ** 31 - 1 ? "int32" : "int64";
  // Bounds that only restate the width of the type are left to the format.
  if (minimum !== undefined && minimum > -(2 ** 31)) result.minimum = minimum;
  if (maximum !== undefined && maximum < 2 ** 31 - 1) result.maximum = maximum;
  if (schema["x-kubernetes-int-or-string"]) result.anyOf = [{ type: "integer" }, { type: "string" }];

  const fields = Object.entries(properties).map(([name, field]) => [name, structural(field as JsonSchema)] as const);
  if (fields.length > 0) result.properties = Object.fromEntries(fields);
  if (items) result.items = structural(items as JsonSchema);
  if (typeof others === "object") {
    if (Object.keys(others).length > 0) result.additionalProperties = structural(others);
    else result["x-kubernetes-preserve-unknown-fields"] = true;
  }
  return result;
}
