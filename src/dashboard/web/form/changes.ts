import { deepEquals } from "@rjsf/utils";
import { isFields, valueAt, type Path } from "./values.ts";

export interface Change {
  readonly path: Path;
  readonly from: unknown;
  readonly to: unknown;
}

/**
 * The keys or indexes by which versions of a value are compared. A list counts as one value unless it has the same
 * names in the same places, for otherwise a change could land on another item.
 */
function stepsOf(versions: unknown[]): Path | undefined {
  if (versions.every(isFields)) return [...new Set(versions.flatMap((version) => Object.keys(version)))];
  if (!versions.every((version) => Array.isArray(version))) return undefined;
  const [names = [], ...others] = versions.map((items) => items.map((item) => valueAt(item, ["name"])));
  const isAligned = !names.includes(undefined) && others.every((other) => deepEquals(other, names));
  return isAligned ? [...names.keys()] : undefined;
}

export function changesBetween(from: unknown, to: unknown, path: Path = []): Change[] {
  if (deepEquals(from, to)) return [];
  return (
    stepsOf([from, to])?.flatMap((step) =>
      changesBetween(valueAt(from, [step]), valueAt(to, [step]), [...path, step]),
    ) ?? [{ path, from, to }]
  );
}

interface Merged {
  readonly value: unknown;
  /** Where both have changed a value: from theirs, to mine. */
  readonly clashes: readonly Change[];
}

/** Joins two edits of the same base. */
export function merge(base: unknown, mine: unknown, theirs: unknown, winner: "mine" | "theirs"): Merged {
  const clashes: Change[] = [];
  function join([was, my, their]: unknown[], path: Path): unknown {
    if (deepEquals(was, my)) return their;
    if (deepEquals(was, their) || deepEquals(my, their)) return my;
    const steps = stepsOf([was ?? {}, my, their]);
    if (!steps) {
      clashes.push({ path, from: their, to: my });
      return winner === "mine" ? my : their;
    }
    const entries = steps.map((step) => {
      const parts = [was, my, their].map((version) => valueAt(version, [step]));
      return [step, join(parts, [...path, step])] as const;
    });
    return Array.isArray(my)
      ? entries.map(([, item]) => item)
      : Object.fromEntries(entries.filter(([, value]) => value !== undefined));
  }
  return { value: join([base, mine, theirs], []), clashes };
}
