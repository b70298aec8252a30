import { parse, stringify, type ScalarTag } from "yaml";
import { plain } from "./values.ts";

/** kubectl reads `0644` as octal, and file modes are written so. */
const octal: ScalarTag = {
  tag: "tag:yaml.org,2002:int",
  default: true,
  test: /^0[0-7]+$/,
  resolve: (text) => Number.parseInt(text, 8),
};

/** Quotes what kubectl would take for something else, such as `yes`. */
export function toYaml(value: unknown): string {
  return value === undefined ? "" : stringify(plain(value), { compat: "yaml-1.1", lineWidth: 0 });
}

export function fromYaml(text: string): { value?: unknown; error?: string } {
  try {
    const value: unknown = parse(text, { merge: true, logLevel: "error", customTags: (tags) => [octal, ...tags] });
    return { value: plain(value ?? undefined) };
  } catch (error) {
    const { code, message } = error as Error & { code?: string };
    if (code === "MULTIPLE_DOCS") return { error: "Give one object here, with no second document after ---." };
    return { error: message.replace(/:?\n[^]*/, "") };
  }
}
