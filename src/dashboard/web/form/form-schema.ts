import type { KindInfo } from "../../protocol.ts";
import type { JsonSchema } from "../../schemas/types.ts";
import { referenceAt, type Reference } from "../resources/references.ts";

export type Control = "group" | "list" | "map" | "reference" | "choice" | "number" | "text" | "yaml";

/** What rjsf is given. It has no defaults and no alternatives, from which rjsf would make up values. */
export interface FormSchema {
  /** rjsf picks the field of this name. */
  readonly $id: Control;
  readonly type?: string | undefined;
  readonly description?: string | undefined;
  readonly properties?: Readonly<Record<string, FormSchema>>;
  readonly required?: readonly string[];
  readonly items?: FormSchema;
  /** A map's values. As `additionalProperties`, rjsf would edit them itself. */
  readonly values?: FormSchema;
  /** Keys that a map offers while it is empty. */
  readonly offeredKeys?: readonly string[];
  readonly reference?: Reference & { readonly hasNamespace?: boolean };
  readonly choices?: readonly unknown[];
  readonly intOrString?: boolean;
  readonly limits?: Limits;
  /** What the API server takes if nothing is given. */
  readonly fallback?: unknown;
  readonly readOnly?: boolean;
  /** A group that is shown before it has a value. */
  readonly unfolded?: boolean;
}

const counts = ["minLength", "maxLength", "minItems", "maxItems"] as const;
const limitNames = ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "pattern", "format", ...counts];

export interface Limits extends Partial<Record<(typeof counts)[number] | "minimum" | "maximum", number>> {
  readonly exclusiveMinimum?: boolean;
  readonly exclusiveMaximum?: boolean;
  readonly pattern?: string;
  readonly format?: string;
}

const envelope = new Set(["apiVersion", "kind", "metadata", "status"]);

/** The form for all fields but apiVersion, kind, metadata and status. */
export function bodySchema(kind: KindInfo, root: JsonSchema, kinds: readonly KindInfo[]): FormSchema {
  function members({ properties = {}, required: named = [] }: JsonSchema, path: string[], hidden?: Set<string>) {
    const names = Object.keys(properties).filter((name) => !hidden?.has(name));
    const required = names.filter((name) => named.includes(name) && properties[name]?.default === undefined);
    const ordered = [...required, ...names.filter((name) => !required.includes(name))];
    const entries = ordered.map((name) => [name, convert(properties[name] ?? {}, [...path, name])] as const);
    return { properties: Object.fromEntries(entries), required };
  }

  function convert(schema: JsonSchema, path: string[]): FormSchema {
    const { type, description, items, properties = {}, additionalProperties: values } = schema;
    const limits = Object.fromEntries(Object.entries(schema).filter(([name]) => limitNames.includes(name)));
    const common = { type, description, limits, fallback: schema.default };
    const reference = referenceAt(kind, path, kinds);
    if (reference?.shape === "name" && type === "string") return { ...common, $id: "reference", reference };
    if (reference?.shape === "object" && properties.name)
      return {
        ...common,
        ...members(schema, path, new Set(["name", "namespace"])),
        $id: "reference",
        reference: { ...reference, hasNamespace: "namespace" in properties },
      };
    if (type === "array" && items) return { ...common, $id: "list", items: convert(items, [...path, "*"]) };
    if (type === "object" && typeof values === "object")
      return { ...common, $id: "map", values: convert(values, [...path, "*"]) };
    if (type === "object" && Object.keys(properties).length > 0)
      return { ...common, ...members(schema, path), $id: "group", unfolded: path.join(".") === "spec" };
    if (schema.enum || type === "boolean") return { ...common, $id: "choice", choices: schema.enum ?? [true, false] };
    if (schema["x-kubernetes-int-or-string"]) return { ...common, $id: "number", intOrString: true };
    if (type === "integer" || type === "number") return { ...common, $id: "number" };
    return { ...common, $id: type === "string" ? "text" : "yaml" };
  }

  return { $id: "group", type: "object", ...members(root, [], envelope) };
}

export function metadataSchema(kind: KindInfo, kinds: readonly KindInfo[], isNew: boolean): FormSchema {
  const text = { $id: "text", type: "string", readOnly: !isNew } as const;
  const map = { $id: "map", type: "object", values: { $id: "text", type: "string" } } as const;
  const reference = {
    kind: kinds.find(({ id }) => id === "namespaces"),
    kindName: "Namespace",
    shape: "name",
  } as const;
  const properties: Record<string, FormSchema> = {
    name: { ...text, description: "It cannot be changed later." },
    ...(kind.namespaced && { namespace: isNew ? { ...text, $id: "reference", reference } : text }),
    labels: { ...map, description: "Keys and values by which it can be selected." },
    annotations: { ...map, description: "Notes for people and tools." },
  };
  const required = kind.namespaced ? ["name", "namespace"] : ["name"];
  return {
    $id: "group",
    type: "object",
    properties: { metadata: { $id: "group", type: "object", properties, required } },
    required: ["metadata"],
  };
}

/** The value of an item that has just been added. */
export function blankOf({ type, $id }: FormSchema): unknown {
  if ($id === "text") return "";
  return type === "object" ? {} : type === "array" ? [] : undefined;
}
