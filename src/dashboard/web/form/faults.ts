import { deepEquals, toErrorSchema, type ValidatorType } from "@rjsf/utils";
import type { Problem } from "../../protocol.ts";
import type { FormSchema, Limits } from "./form-schema.ts";
import { isFields, pathText, valueAt, type Path } from "./values.ts";

export interface Fault {
  /** Empty if the form has no field for it. */
  readonly path: Path;
  readonly message: string;
}

export const missing = "This is required.";

/** Checks a value against its schema. The faults are only advice: the API server decides what is valid. */
export function faultsIn(schema: FormSchema, value: unknown, path: Path = []): Fault[] {
  if (value === undefined || value === null) return [];
  const message = problemWith(schema, value);
  const own = message ? [{ path, message }] : [];
  const within = (inner: FormSchema, step: string | number, isRequired: boolean): Fault[] => {
    const part = valueAt(value, [step]) ?? (isRequired && inner.$id === "group" ? {} : undefined);
    if (part === undefined && isRequired) return [{ path: [...path, step], message: missing }];
    return faultsIn(inner, part, [...path, step]);
  };
  const { items, values, properties = {}, required = [] } = schema;
  if (Array.isArray(value)) return items ? [...own, ...value.flatMap((_, index) => within(items, index, true))] : own;
  if (!isFields(value)) return own;
  const members = values ? Object.keys(value).map((key) => [key, values] as const) : Object.entries(properties);
  return [...own, ...members.flatMap(([name, inner]) => within(inner, name, required.includes(name)))];
}

const types: Record<string, readonly [name: string, test: (value: unknown) => boolean]> = {
  string: ["text", (value) => typeof value === "string"],
  integer: ["a whole number", Number.isInteger],
  number: ["a number", Number.isFinite],
  boolean: ["true or false", (value) => typeof value === "boolean"],
  array: ["a list", Array.isArray],
  object: ["an object", isFields],
};

export function fitsType({ type = "" }: FormSchema, value: unknown): boolean {
  return types[type]?.[1](value) ?? true;
}

function problemWith(schema: FormSchema, value: unknown): string | undefined {
  const { type = "", choices, limits = {} } = schema;
  if (!fitsType(schema, value)) return `Must be ${types[type]?.[0]}.`;
  if (choices && !choices.some((choice) => deepEquals(choice, value))) return `Must be one of ${choices.join(", ")}.`;
  if (typeof value === "number") return outOfBounds(limits, value);
  if (Array.isArray(value)) return miscounted(value.length, limits.minItems, limits.maxItems, "item");
  if (typeof value !== "string") return undefined;
  if (limits.pattern && !mayMatch(limits.pattern, value)) return `Must match ${limits.pattern}`;
  return miscounted(Array.from(value).length, limits.minLength, limits.maxLength, "character");
}

function outOfBounds(limits: Limits, value: number): string | undefined {
  const { minimum = -Infinity, maximum = Infinity, exclusiveMinimum, exclusiveMaximum } = limits;
  if (exclusiveMinimum ? value <= minimum : value < minimum)
    return `Must be ${exclusiveMinimum ? "more than" : "at least"} ${minimum}.`;
  if (exclusiveMaximum ? value >= maximum : value > maximum)
    return `Must be ${exclusiveMaximum ? "less than" : "at most"} ${maximum}.`;
  return undefined;
}

function miscounted(count: number, least = 0, most = Infinity, unit = ""): string | undefined {
  if (count >= least && count <= most) return undefined;
  const [words, bound] = count < least ? ["at least", least] : ["at most", most];
  return `Must have ${words} ${bound} ${unit}${bound === 1 ? "" : "s"}.`;
}

/** Patterns are Go's. With the `u` flag, JavaScript refuses those that it would misread. */
function mayMatch(pattern: string, text: string): boolean {
  try {
    return new RegExp(pattern, "u").test(text);
  } catch {
    return true;
  }
}

/** In place of ajv, which compiles schemas with `eval`, and so cannot run under the page's policy. */
export const validator: ValidatorType = {
  isValid: (schema, value) => faultsIn(schema as FormSchema, value).length === 0,
  rawValidation: <Result>(schema: object, value: unknown) => ({
    errors: faultsIn(schema as FormSchema, value) as Result[],
  }),
  validateFormData(value, schema) {
    const errors = faultsIn(schema as FormSchema, value).map(({ path, message }) => ({
      property: pathText(path),
      message,
      stack: message,
    }));
    return { errors, errorSchema: toErrorSchema(errors) };
  },
};

/** Puts each cause of a refusal at the nearest field that the form shows. */
export function faultsOf({ causes = [], message }: Problem, schema: FormSchema, object: unknown): Fault[] {
  if (/^\S+ ".*" already exists$/.test(message)) causes = [{ field: "metadata.name", message }];
  // A webhook has only a message, which often starts with a field.
  const [, field, reason] = /denied the request: (\S+): ([^]*)/.exec(message) ?? [];
  return (causes.length === 0 && field ? [{ field, message: reason }] : causes).map(({ field = "", message = "" }) => {
    const { path, rest } = follow(schema, object, `.${field}`, []);
    return { path, message: rest && field && field !== "<nil>" ? `${field}: ${message}` : message };
  });
}

/** A name may itself hold dots and brackets, so the text cannot be split: the names that exist are tried on it. */
function follow(schema: FormSchema, value: unknown, rest: string, path: Path): { path: Path; rest: string } {
  const { items, values, properties = {}, required = [] } = schema;
  const steps: Path = items || values ? stepsIn(value) : Object.keys(properties);
  let best = { path, rest };
  for (const step of steps) {
    const spelling = [`.${step}`, `[${step}]`, `.[${step}]`].find(
      (each) => rest.startsWith(each) && /^($|[.[])/.test(rest.slice(each.length)),
    );
    const inner = items ?? values ?? properties[step];
    if (!spelling || !inner) continue;
    const part = valueAt(value, [step]);
    const here = { path: [...path, step], rest: rest.slice(spelling.length) };
    const isShown = isOpen(inner, part, required.includes(String(step))) && fitsType(inner, part ?? {});
    const found = isShown ? follow(inner, part, here.rest, here.path) : here;
    if (found.rest.length < best.rest.length) best = found;
  }
  return best;
}

function stepsIn(value: unknown): Path {
  return Array.isArray(value) ? [...value.keys()] : Object.keys(value ?? {});
}

/** Whether a field's members are shown. */
export function isOpen({ unfolded = false, $id }: FormSchema, value: unknown, isRequired: boolean): boolean {
  return (value !== undefined && value !== null) || ($id === "group" && (isRequired || unfolded));
}
