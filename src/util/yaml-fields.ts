import { InputError } from "./errors.ts";
import { expandAliases } from "./yaml-aliases.ts";
import { parseYamlDocuments } from "./yaml-documents.ts";

/**
 * Typed access to one mapping in a YAML or JSON file that holds secrets. Messages name a line or a field, and never
 * quote a value. As in Go, a null or empty field is the same as an absent one.
 */
export class YamlFields {
  readonly origin: string;
  readonly #path: string;
  readonly #values: Readonly<Record<string, unknown>>;

  private constructor(value: unknown, origin: string, path: string) {
    if (typeof value !== "object" || Array.isArray(value)) {
      throw new InputError(`${origin}: ${path || "the top level"} is not a mapping; write it as "key: value" lines`);
    }
    this.origin = origin;
    this.#path = path;
    this.#values = (value ?? {}) as Record<string, unknown>;
  }

  static parse(text: string, origin: string, version: "1.1" | "1.2" = "1.2"): YamlFields {
    // As in kubectl, the last of two equal keys wins and only the first document counts.
    const { documents, lineAt } = parseYamlDocuments(text, origin, { version, merge: true });
    const [document] = documents;
    if (!document) return new YamlFields(null, origin, "");
    const fault = document.errors[0] ?? document.warnings.find(({ code }) => code === "TAG_RESOLVE_FAILED");
    if (fault) {
      // The parser's own message may quote a value.
      const line = lineAt(fault.pos[0]);
      const fix = suggestFix(text.split("\n")[line - 1] ?? "");
      throw new InputError(`${origin}: line ${line} is not valid YAML; ${fix}`);
    }
    expandAliases(document, origin);
    let value: unknown;
    try {
      value = document.toJS();
    } catch {
      throw new InputError(`${origin}: << can only merge mappings; give it one, or a list of them`);
    }
    return new YamlFields(value, origin, "");
  }

  /** The field's full name, to start a message with. */
  label(key: string): string {
    return `${this.origin}: ${this.#pathTo(key)}`;
  }

  error(key: string, complaint: string): InputError {
    return new InputError(`${this.label(key)} ${complaint}`);
  }

  all(): Record<string, unknown> {
    const check = (value: unknown, key: string): void => {
      if (typeof value === "string") this.#checkText(value, key);
      else if (typeof value === "object" && value)
        for (const [inner, each] of Object.entries(value)) check(each, `${key}.${inner}`);
    };
    for (const key of this.keys()) check(this.#values[key], key);
    return this.#values;
  }

  keys(): string[] {
    return Object.keys(this.#values);
  }

  raw(key: string): unknown {
    const value = this.#values[key];
    return value === null || value === "" ? undefined : value;
  }

  has(key: string): boolean {
    return this.raw(key) !== undefined;
  }

  text(key: string): string | undefined {
    return this.has(key) ? this.#checkText(this.raw(key), key) : undefined;
  }

  requiredText(key: string): string {
    const text = this.text(key);
    if (text === undefined) throw this.error(key, "is missing; add it");
    return text;
  }

  texts(key: string): string[] {
    return this.#list(key).map((item, index) => this.#checkText(item, `${key}[${index}]`));
  }

  flag(key: string): boolean {
    const value = this.raw(key) ?? false;
    if (typeof value === "boolean") return value;
    // Kubernetes reads YAML 1.1, which has more ways to say it.
    if (typeof value === "string" && /^(true|y|yes|on)$/i.test(value)) return true;
    if (typeof value === "string" && /^(false|n|no|off)$/i.test(value)) return false;
    throw this.error(key, "is not a boolean; write true or false");
  }

  mapping(key: string): YamlFields {
    return new YamlFields(this.raw(key) ?? null, this.origin, this.#pathTo(key));
  }

  mappings(key: string): YamlFields[] {
    return this.#list(key).map((item, index) => new YamlFields(item, this.origin, `${this.#pathTo(key)}[${index}]`));
  }

  #list(key: string): unknown[] {
    const value = this.raw(key) ?? [];
    if (!Array.isArray(value)) throw this.error(key, 'is not a list; start each item with "- "');
    return value;
  }

  #checkText(value: unknown, key: string): string {
    if (typeof value !== "string") throw this.error(key, "is not text; put its value in quotes");
    if (/[\0\uFFFD]/.test(value)) throw this.error(key, "has bytes that are not text; save the file as UTF-8");
    return value;
  }

  #pathTo(key: string): string {
    const name = JSON.stringify(key).slice(1, -1);
    return this.#path ? `${this.#path}.${name}` : name;
  }
}

export function suggestFix(line: string): string {
  if (line.startsWith("```")) return "remove the Markdown fence around the text";
  if (line.includes("\u00a0")) return "replace its non-breaking spaces with plain ones";
  if (/^\s*\/\//.test(line)) return "remove the // comment";
  return /^ *\t/.test(line) ? "indent with spaces, not tabs" : "check its indentation and quotes";
}
