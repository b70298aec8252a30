import type { ConditionView } from "../../overview/views.ts";
import type { JsonSchema } from "../../schemas/types.ts";

/** An `entry` is an item of a list or a map, or lies where no schema reaches. */
export type FieldRole = "required" | "optional" | "unknown" | "entry";

export interface Entry {
  readonly key: string;
  /** Undefined for a field that is not set. */
  readonly value: unknown;
  readonly schema: JsonSchema | undefined;
  readonly role: FieldRole;
}

export function isComposite(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

const order: Record<FieldRole, number> = { required: 0, optional: 1, unknown: 2, entry: 2 };

/** What lies directly in a value: required fields first, and plain values before nested ones. */
export function entriesOf(value: object, schema: JsonSchema | undefined, withUnset: boolean): Entry[] {
  if (Array.isArray(value))
    return value.map((item: unknown, at) => ({
      key: String(at),
      value: item,
      schema: schema?.items,
      role: "entry",
    }));

  const given = new Map<string, unknown>(Object.entries(value));
  const known = new Map(Object.entries(schema?.properties ?? {}));
  const required = new Set(schema?.required);
  const others = typeof schema?.additionalProperties === "object" ? schema.additionalProperties : undefined;
  const roleOf = (key: string): FieldRole => {
    if (required.has(key)) return "required";
    return known.has(key) ? "optional" : known.size > 0 && !others ? "unknown" : "entry";
  };
  const rank = (entry: Entry): number => order[entry.role] + (isComposite(entry.value) ? 3 : 0);
  return [...new Set([...given.keys(), ...required, ...(withUnset ? known.keys() : [])])]
    .map((key) => ({ key, value: given.get(key), schema: known.get(key) ?? others, role: roleOf(key) }))
    .toSorted((a, b) => rank(a) - rank(b));
}

export type Condition = Omit<ConditionView, "tone"> & { readonly reason?: string | undefined };

/** Undefined unless the value has the usual shape, which nothing obliges a CRD to keep. */
export function conditionsIn(value: unknown): Condition[] | undefined {
  if (!Array.isArray(value) || value.length === 0 || value.length > 100) return undefined;
  const conditions = value.flatMap((item: unknown) => {
    const text = (key: string): string | undefined =>
      isComposite(item) && typeof item[key] === "string" ? item[key] : undefined;
    const [type, status] = [text("type"), text("status")];
    const details = { reason: text("reason"), message: text("message"), since: text("lastTransitionTime") };
    return type && status ? [{ type, status, ...details }] : [];
  });
  return conditions.length === value.length ? conditions : undefined;
}
