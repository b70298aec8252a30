import { isRecord } from "../kube/objects.ts";
import { InputError } from "../util/errors.ts";

export interface Step {
  /** A map's key, or a list's index in digits. */
  readonly key: string;
  readonly wildcard: boolean;
  readonly bracketed: boolean;
}

/** Without steps it selects the whole object. */
export interface Path {
  readonly text: string;
  readonly steps: readonly Step[];
}

/** The keys and indexes that lead to one value. */
export type Place = readonly (string | number)[];

export interface Match {
  readonly place: Place;
  /** Undefined for a last, bracketed key that its map lacks. */
  readonly value: unknown;
}

export function parsePath(text: string): Path {
  const steps: Step[] = [];
  let [key, quoted, inQuotes, inBrackets] = ["", false, false, false];
  const refuse = (cause: string): never => {
    throw new InputError(`the path ${text} ${cause}`);
  };
  const endStep = (): void => {
    if (!quoted && /^-\d+$/.test(key)) refuse(`has a negative index, ${key}`);
    if (key || quoted) steps.push({ key, wildcard: key === "*" && !quoted, bracketed: inBrackets });
    else if (inBrackets) refuse("has empty brackets; [*] selects every item");
    [key, quoted] = ["", false];
  };

  for (const character of text) {
    if (character === '"') [inQuotes, quoted] = [!inQuotes, true];
    else if (inQuotes) key += character;
    else if (character === "[" || character === "]") {
      const opens = character === "[";
      if (opens === inBrackets) refuse(opens ? "has nested brackets" : "has a ] that closes nothing");
      endStep();
      inBrackets = opens;
    } else if (character === "." && !inBrackets) endStep();
    else key += character;
  }
  if (inQuotes) refuse("has an unclosed quote");
  if (inBrackets) refuse("has an unclosed [");
  endStep();
  return { text, steps };
}

export function isUnder({ steps: [first] }: Path, key: string): boolean {
  return first?.key === key;
}

export function hasWildcard({ steps }: Path): boolean {
  return steps.some(({ wildcard }) => wildcard);
}

/** One spelling for all that lead to the same place, such as `a[0]`, `.a.0` and `"a"."0"`. */
export function canonical({ steps }: Path): string {
  return steps.map(({ key, wildcard }) => (wildcard || /^\w[\w-]*$/.test(key) ? key : `"${key}"`)).join(".");
}

function childOf(parent: unknown, key: string | number): unknown {
  if (Array.isArray(parent)) return parent[Number(key)];
  return isRecord(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}

function keysAt(parent: unknown, { key, wildcard, bracketed }: Step, isLast: boolean): Place {
  if (Array.isArray(parent)) {
    if (wildcard) return [...parent.keys()];
    return /^\d+$/.test(key) && Number(key) < parent.length ? [Number(key)] : [];
  }
  if (!isRecord(parent)) return [];
  // As in vCluster, a bare star that ends a path is a map's key like any other.
  if (wildcard && (bracketed || !isLast)) return Object.keys(parent);
  return childOf(parent, key) !== undefined || (isLast && bracketed) ? [key] : [];
}

/** In the order of the document. */
export function select(root: unknown, { steps }: Path): Match[] {
  let matches: Match[] = [{ place: [], value: root }];
  for (const [index, step] of steps.entries()) {
    matches = matches.flatMap(({ place, value }) =>
      keysAt(value, step, index === steps.length - 1).map((key) => ({
        place: [...place, key],
        value: childOf(value, key),
      })),
    );
  }
  return matches;
}

/** A copy of `root` with these values, sharing all else. An undefined value removes its key or list item. */
export function replaced(root: unknown, changes: readonly Match[], depth = 0): unknown {
  if (changes.length === 0) return root;
  const byKey = new Map<string | number, Match[]>();
  for (const change of changes) {
    const key = change.place[depth];
    if (key === undefined) return change.value;
    if (!byKey.get(key)?.push(change)) byKey.set(key, [change]);
  }
  const next = (key: string | number): unknown => replaced(childOf(root, key), byKey.get(key) ?? [], depth + 1);
  if (Array.isArray(root)) return root.map((_, index) => next(index)).filter((item) => item !== undefined);
  const keys = new Set([...Object.keys(isRecord(root) ? root : {}), ...byKey.keys()]);
  return Object.fromEntries([...keys].map((key) => [key, next(key)]).filter(([, value]) => value !== undefined));
}
