import { InputError } from "../../src/util/errors.ts";
import { labelKey, labelValue } from "./values.ts";

interface Requirement {
  key: string;
  operator: "In" | "NotIn" | "Exists" | "DoesNotExist" | "Gt" | "Lt";
  values?: string[];
}

/** A label selector in kubectl's syntax. */
export function requirements(selector: string): Requirement[] {
  return selector.split(/,(?![^(]*\))/).map((part) => requirement(part.trim()));
}

/** Checks the syntax, and leaves the meaning to the API server. */
export function labelSelector(selector: string): string {
  requirements(selector);
  return selector;
}

function requirement(part: string): Requirement {
  const [, not, alone] = /^(!?)\s*([\w./-]+)$/.exec(part) ?? [];
  if (alone) return { key: labelKey(alone), operator: not ? "DoesNotExist" : "Exists" };

  const [, key, sign, list] =
    /^([\w./-]+)\s*(==?|!=)\s*([\w.-]*)$/.exec(part) ??
    /^([\w./-]+)\s*([<>])\s*(\d+)$/.exec(part) ??
    /^([\w./-]+)\s+(in|notin)\s*\(([^()]+)\)$/.exec(part) ??
    [];
  if (!key || list === undefined)
    throw new InputError(`${JSON.stringify(part)} is not a selector; write one like region=eu or "region in (eu,us)"`);
  const others = { "!=": "NotIn", notin: "NotIn", ">": "Gt", "<": "Lt" } as const;
  const operator = Object.entries(others).find(([each]) => each === sign)?.[1] ?? "In";
  return { key: labelKey(key), operator, values: list.split(",").map((value) => labelValue(value.trim())) };
}
