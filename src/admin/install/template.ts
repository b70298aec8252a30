import { parse } from "yaml";
import { isRecord, omit } from "../../kube/objects.ts";
import { InputError } from "../../util/errors.ts";
import { parseTemplate, type Block, type Part, type Pipeline, type Term } from "./template-syntax.ts";

// Renders the chart without Helm. A test compares the result with Helm's own.

type Fields = Record<string, unknown>;
export type Functions = Record<string, (...args: never[]) => unknown>;

function isTrue(value: unknown): boolean {
  return typeof value === "object" && value !== null ? Object.keys(value).length > 0 : Boolean(value);
}

function text(value: unknown): string {
  return typeof value === "string" ? value : value === undefined || value === null ? "" : JSON.stringify(value);
}

/** Go's own, and those of Helm's that the chart needs. */
const helmFunctions: Functions = {
  and: (...all: unknown[]) => all.find((each, at) => !isTrue(each) || at === all.length - 1),
  or: (...all: unknown[]) => all.find((each, at) => isTrue(each) || at === all.length - 1),
  not: (value: unknown) => !isTrue(value),
  eq: (first: unknown, ...others: unknown[]) => others.includes(first),
  ne: (a: unknown, b: unknown) => a !== b,
  index: (items: unknown, key: string) =>
    Array.isArray(items) ? (items[Number(key)] as unknown) : fieldOf(items, [key]),
  print: (...all: unknown[]) => all.map(text).join(""),
  default: (fallback: unknown, value: unknown) => (isTrue(value) ? value : fallback),
  ternary: (yes: unknown, no: unknown, test: boolean) => (test ? yes : no),
  list: (...all: unknown[]) => all,
  append: (all: unknown[], last: unknown) => [...all, last],
  concat: (...lists: unknown[][]) => lists.flat(),
  uniq: (all: unknown[]) => [...new Map(all.map((each) => [json(each), each])).values()],
  first: (all: unknown[]) => all[0],
  rest: (all: unknown[]) => all.slice(1),
  dict: (...all: unknown[]) => Object.fromEntries(all.flatMap((key, at) => (at % 2 ? [] : [[key, all[at + 1]]]))),
  set: (fields: Fields, key: string, value: unknown) => Object.assign(fields, { [key]: value }),
  omit: (fields: Fields, ...keys: string[]) => omit(fields, (key) => keys.includes(key)),
  dig: (...all: unknown[]) => fieldOf(all.at(-1), all.slice(0, -2).map(text)) ?? all.at(-2),
  join: (separator: string, all: unknown[] = []) => all.map(text).join(separator),
  splitList: (separator: string, whole: string) => whole.split(separator),
  replace: (old: string, now: string, whole: string) => whole.replaceAll(old, () => now),
  contains: (part: string, whole: string) => whole.includes(part),
  lower: (whole: string) => whole.toLowerCase(),
  kindIs: (kind: string, value: unknown) => (kind === "map" ? isRecord(value) : typeof value === kind),
  nindent: (width: number, lines: string) => `\n${lines}`.replaceAll("\n", `\n${" ".repeat(width)}`),
  toJson: (value: unknown) => json(value),
  toPrettyJson: (value: unknown) => json(value, 2),
  fromJson: (written: string): unknown => JSON.parse(written),
  fromYaml: (yaml: string): unknown => parse(yaml, { uniqueKeys: false }),
  fail(message: string) {
    throw new InputError(message);
  },
};

/** As Go writes it: keys in order, and HTML's characters escaped. */
function json(value: unknown, indent?: number): string {
  const ordered = (_key: string, each: unknown): unknown => (isRecord(each) ? Object.fromEntries(sorted(each)) : each);
  return JSON.stringify(value ?? null, ordered, indent).replace(
    /[<>&\u2028\u2029]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function sorted(fields: object): [string, unknown][] {
  return Object.entries(fields).sort(([a], [b]) => (a < b ? -1 : 1));
}

function fieldOf(value: unknown, path: readonly string[]): unknown {
  return path.reduce((each, key) => (isRecord(each) && Object.hasOwn(each, key) ? each[key] : undefined), value);
}

/** Variables are shared with inner blocks by their cell, so that `=` reaches the outer one. */
type Scope = Map<string, { value: unknown }>;

export class Templates {
  readonly #named = new Map<string, Part[]>();
  readonly #functions: Functions;

  constructor(sources: ReadonlyMap<string, string>, functions: Functions) {
    this.#functions = {
      ...helmFunctions,
      ...functions,
      include: (name: string, data: unknown) => this.render(name, data),
    };
    for (const [name, source] of sources) {
      const parts = parseTemplate(source);
      this.#named.set(name, parts);
      for (const part of parts)
        if (typeof part === "object" && "keyword" in part && part.keyword === "define")
          this.#named.set(text(this.#pipe(part.pipeline, new Map())), part.body);
    }
  }

  render(name: string, data: unknown): string {
    const parts = this.#named.get(name);
    if (!parts) throw new ReferenceError(`there is no template ${name}`);
    return this.#run(parts, new Map([["$", { value: data }]]), { ".": data });
  }

  #run(parts: readonly Part[], outer: Scope, bound: Fields): string {
    const scope = new Map([...outer, ...Object.entries(bound).map(([name, value]) => [name, { value }] as const)]);
    const output = parts.map((part) => {
      if (typeof part === "string") return part;
      if ("keyword" in part) return this.#block(part, scope);
      const value = this.#pipe(part, scope);
      const [variable] = part.variables;
      if (!variable) return text(value);
      if (part.declares) scope.set(variable, { value });
      else this.#cell(variable, scope).value = value;
      return "";
    });
    return output.join("");
  }

  #block({ keyword, pipeline, body, otherwise }: Block, scope: Scope): string {
    if (keyword === "define") return "";
    const value = this.#pipe(pipeline, scope);
    if (!isTrue(value)) return this.#run(otherwise, scope, {});
    if (keyword !== "range") return this.#run(body, scope, keyword === "with" ? { ".": value } : {});
    const [item = ".", key = "$_"] = pipeline.variables.toReversed();
    const entries = Array.isArray(value) ? [...value.entries()] : sorted(value as object);
    return entries.map(([at, each]) => this.#run(body, scope, { ".": each, [item]: each, [key]: at })).join("");
  }

  #pipe({ commands }: Pipeline, scope: Scope): unknown {
    let piped: unknown[] = [];
    for (const [first, ...others] of commands)
      if (first) piped = [this.#term(first, scope, [...others.map((term) => this.#term(term, scope, [])), ...piped])];
    return piped[0];
  }

  #term(term: Term, scope: Scope, args: unknown[]): unknown {
    if ("literal" in term) return term.literal;
    let value: unknown;
    if ("call" in term) {
      value = this.#functions[term.call];
      if (!value) throw new ReferenceError(`a template calls ${term.call}, which only Helm has`);
    } else {
      const { of, fields } = term;
      value = fieldOf(typeof of === "string" ? this.#cell(of, scope).value : this.#pipe(of, scope), fields);
    }
    return typeof value === "function" ? (value as (...all: unknown[]) => unknown)(...args) : value;
  }

  #cell(variable: string, scope: Scope): { value: unknown } {
    const cell = scope.get(variable);
    if (!cell) throw new ReferenceError(`a template uses ${variable} before declaring it`);
    return cell;
  }
}
