import type { JsonSchema, KindSchema } from "./types.ts";

/** A schema is cut at the first of these depths that leaves few enough fields. */
const depths = [20, 12, 8, 5, 3, 1];
const mostFields = 20_000;
const envelope = ["apiVersion", "kind", "metadata"];

export type Components = Readonly<Record<string, JsonSchema>>;

/** A kind's schema with its references filled in. What is too deep, or contains itself, becomes free-form. */
export function flatten(root: JsonSchema | undefined, components: Components = {}): Omit<KindSchema, "columns"> {
  if (!root || Object.keys(root.properties ?? {}).every((name) => envelope.includes(name)))
    return { notice: "This kind has no schema, so its fields have no descriptions." };
  for (const depth of depths) {
    const { schema, fields, isCut } = expand(root, components, depth);
    if (fields > mostFields) continue;
    const notice = `This kind's schema is very deep. Fields more than ${depth} levels down have no descriptions.`;
    return isCut ? { schema, notice } : { schema };
  }
  return { notice: "This kind's schema is too large to use, so its fields have no descriptions." };
}

function expand(
  root: JsonSchema,
  components: Components,
  depth: number,
): { schema: JsonSchema; fields: number; isCut: boolean } {
  let [fields, isCut] = [0, false];

  function visit(given: JsonSchema, level: number, within: readonly string[]): JsonSchema {
    if (++fields > mostFields) return {};
    const { name, own } = splitReference(given);
    if (name !== undefined) {
      const target = components[name];
      if (!target || within.includes(name)) return freeForm({ type: target?.type, ...own });
      return visit({ ...plain(target), ...own }, level, [...within, name]);
    }
    const { properties, items, additionalProperties: others } = own;
    if (level >= depth && (properties || items || typeof others === "object")) {
      isCut = true;
      return freeForm(own);
    }
    const below = (schema: JsonSchema): JsonSchema => visit(schema, level + 1, within);
    const entries = Object.entries(properties ?? {}).map(([key, schema]) => [key, below(schema)] as const);
    // Go's zero values appear as the defaults of built-in kinds, though the API server sets none of them.
    const isZero = Object.keys(components).length > 0 && ['""', "0", "{}"].includes(JSON.stringify(own.default));
    if (isZero) delete own.default;
    return {
      ...own,
      ...(properties && { properties: Object.fromEntries(entries) }),
      ...(items && { items: below(items) }),
      ...(typeof others === "object" && { additionalProperties: below(others) }),
    };
  }

  return { schema: visit(root, 0, []), fields, isCut };
}

/** A reference with a description of its own is written as an `allOf` of one. */
function splitReference({ $ref, ...own }: JsonSchema): { name: string | undefined; own: JsonSchema } {
  const wrapped = (own.allOf as JsonSchema[] | undefined)?.[0]?.$ref;
  if (wrapped) delete own.allOf;
  return { name: ((wrapped ?? $ref) as string | undefined)?.split("/").at(-1), own };
}

/** Spells IntOrString, Quantity and RawExtension as a CRD would. */
function plain(schema: JsonSchema): JsonSchema {
  if (schema.oneOf && !schema.type) return { description: schema.description, "x-kubernetes-int-or-string": true };
  const isOpaque = (schema.type ?? "object") === "object" && !schema.properties && !schema.additionalProperties;
  return isOpaque ? freeForm(schema) : schema;
}

function freeForm({ type, description }: JsonSchema): JsonSchema {
  const anything = { "x-kubernetes-preserve-unknown-fields": true };
  return { type, description, ...(type === "array" ? { items: anything } : anything) };
}
