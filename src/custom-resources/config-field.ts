import { isAlias, isMap, isNode, isScalar, isSeq, type Scalar, type YAMLMap } from "yaml";
import { InputError } from "../util/errors.ts";
import { MEBIBYTE } from "../util/text-file.ts";
import { parseYamlDocuments } from "../util/yaml-documents.ts";
import { suggestFix } from "../util/yaml-fields.ts";

interface Entry {
  readonly line: number;
  readonly value: unknown;
  /** Roughly its length in characters with every alias written out. */
  readonly size: number;
}

/** kubectl reads the second, in which 0644 is octal and `yes` is true. */
type Dialect = "core" | "yaml-1.1";

const MAX_EXPANDED_SIZE = 2 * MEBIBYTE;
const tooManyAliases = "aliases expand to more than 2 MiB; use fewer of them";

/** A value in a YAML file that knows its key and its line. As in Go, null is the same as absent. */
export class Field {
  readonly key: string;
  readonly path: string;
  readonly line: number;
  readonly #origin: string;
  readonly #value: unknown;

  private constructor(origin: string, path: string, key: string, { line, value }: Omit<Entry, "size">) {
    this.key = key;
    this.path = path;
    this.line = line;
    this.#origin = origin;
    this.#value = value ?? undefined;
  }

  /** One for each document that holds anything. */
  static parse(text: string, origin: string, schema: Dialect = "core"): Field[] {
    if (Buffer.byteLength(text) > MEBIBYTE)
      throw new InputError(`${origin} is larger than 1 MiB; check that it is the right file`);
    const roots = readDocuments(text, origin, schema).map((entry) => new Field(origin, "", "", entry));
    return roots.filter(({ type }) => type !== "undefined");
  }

  get type(): string {
    if (this.#value instanceof Map) return "object";
    return Array.isArray(this.#value) ? "array" : typeof this.#value;
  }

  get exists(): boolean {
    return this.#value !== undefined;
  }

  /** Empty if it is anything but text. */
  get text(): string {
    return typeof this.#value === "string" ? this.#value : "";
  }

  /** Kubernetes reads YAML 1.1, which has more ways to say it. */
  get flag(): boolean | undefined {
    if (typeof this.#value === "boolean") return this.#value;
    if (/^(true|y|yes|on)$/i.test(this.text)) return true;
    return /^(false|n|no|off)$/i.test(this.text) ? false : undefined;
  }

  /** An absent field has the line of its parent. */
  at(key: string): Field {
    const entry = this.#entries().get(key) ?? { line: this.line, value: undefined };
    const step = /^\w+$/.test(key) ? `${this.path && "."}${key}` : `[${JSON.stringify(key.slice(0, 320))}]`;
    return new Field(this.#origin, this.path + step, key, entry);
  }

  fields(): Field[] {
    return [...this.#entries().keys()].map((key) => this.at(key));
  }

  items(): Field[] {
    const entries = Array.isArray(this.#value) ? (this.#value as Entry[]) : [];
    return entries.map((entry, index) => new Field(this.#origin, `${this.path}[${index}]`, this.key, entry));
  }

  plain(): unknown {
    return plain(this.#value);
  }

  get place(): string {
    return `${this.#origin}: line ${this.line}`;
  }

  /** A sentence about this field, given its predicate. */
  remark(predicate: string): string {
    return `${this.place}: ${this.path || "the top level"} ${predicate}`;
  }

  error(predicate: string): InputError {
    return new InputError(this.remark(predicate));
  }

  /** Runs a parser that knows nothing of files, and puts this field's place before its complaint. */
  read<T>(parse: () => T, lead = ""): T {
    try {
      return parse();
    } catch (error) {
      throw error instanceof InputError ? this.error(lead + error.message) : error;
    }
  }

  #entries(): ReadonlyMap<string, Entry> {
    return this.#value instanceof Map ? (this.#value as Map<string, Entry>) : new Map();
  }
}

/** Kubernetes leaves dates and times as the text that they are, and has no NaN. */
function scalarOf({ value, format, source }: Scalar): unknown {
  return value instanceof Date || format === "TIME" || Number.isNaN(value) ? source : value;
}

function plain(value: unknown): unknown {
  if (Array.isArray(value)) return (value as Entry[]).map((item) => plain(item.value));
  if (!(value instanceof Map)) return value ?? null;
  return Object.fromEntries([...(value as Map<string, Entry>)].map(([key, entry]) => [key, plain(entry.value)]));
}

// The library's own conversion forgets lines, and its checks of keys and aliases take quadratic time.
function readDocuments(text: string, origin: string, schema: Dialect): Entry[] {
  const { documents, lineAt } = parseYamlDocuments(text, origin, { schema });
  const anchors = new Map<string, Entry>();
  const lineOf = (node: unknown): number => lineAt((isNode(node) && node.range?.[0]) || 0);
  const refuse = (line: number, complaint: string): InputError =>
    new InputError(`${origin}: line ${line}: ${complaint}`);

  function read(node: unknown): Entry {
    const line = lineOf(node);
    if (isAlias(node)) {
      const entry = anchors.get(node.source);
      if (entry) return entry;
      throw refuse(line, "an alias has no finished anchor before it; put quotes around text that starts with *");
    }
    const entry = { line, ...contentOf(node) };
    if (entry.size > MAX_EXPANDED_SIZE) throw refuse(line, tooManyAliases);
    if (isNode(node) && node.anchor) anchors.set(node.anchor, entry);
    return entry;
  }

  function contentOf(node: unknown): Omit<Entry, "line"> {
    if (isMap(node)) return mappingOf(node);
    if (isSeq(node)) {
      const items = node.items.map(read);
      return { value: items, size: items.reduce((sum, { size }) => sum + size, 1) };
    }
    const value = isScalar(node) ? scalarOf(node) : null;
    if (typeof value !== "string") return { value, size: 1 };
    if (/[\0\uFFFD]/.test(value)) throw refuse(lineOf(node), "some bytes are not text; save the file as UTF-8");
    // Text pasted from a web page may have them where YAML needs spaces, and then parses as something else.
    if (schema === "core" && isScalar(node) && node.type === "PLAIN" && /(^|:)\u00a0|\u00a0$/.test(value))
      throw refuse(lineOf(node), "it has non-breaking spaces; replace them with plain ones");
    return { value, size: 1 + value.length };
  }

  function mappingOf(node: YAMLMap): Omit<Entry, "line"> {
    const own = new Map<string, Entry>();
    const merged = new Map<string, Entry>();
    let size = 1;
    for (const pair of node.items) {
      const { line, value: name } = read(pair.key);
      if (typeof name === "object" && name) throw refuse(line, "a key is a list or a mapping; put it in quotes");
      const key = isScalar(pair.key) ? (pair.key.source ?? "") : String(name as string);
      const entry = { ...read(pair.value), line };
      size += key.length + entry.size;
      // The caller refuses it, before more is merged.
      if (size > MAX_EXPANDED_SIZE) break;
      if (key === "<<") {
        for (const { value } of Array.isArray(entry.value) ? (entry.value as Entry[]) : [entry]) {
          if (!(value instanceof Map)) throw refuse(line, "<< can only merge mappings");
          for (const [inner, each] of value as Map<string, Entry>) if (!merged.has(inner)) merged.set(inner, each);
        }
        continue;
      }
      const first = own.get(key);
      if (first) throw refuse(line, `the key ${JSON.stringify(key)} is also on line ${first.line}; keep one`);
      own.set(key, entry);
    }
    return { value: new Map([...merged, ...own]), size };
  }

  let size = 0;
  return documents.map(({ errors, warnings, contents }) => {
    const fault = errors[0] ?? warnings.find(({ code }) => code === "TAG_RESOLVE_FAILED");
    if (fault) {
      const line = lineAt(fault.pos[0]);
      throw refuse(line, `this is not valid YAML; ${suggestFix(text.split("\n")[line - 1] ?? "")}`);
    }
    const entry = read(contents);
    size += entry.size;
    if (size > MAX_EXPANDED_SIZE) throw refuse(entry.line, tooManyAliases);
    return entry;
  });
}
