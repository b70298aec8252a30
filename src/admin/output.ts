import { stringify } from "yaml";

export function print(format: "yaml" | "json", ...documents: unknown[]): void {
  const texts = documents.map((document) =>
    // Kubernetes reads YAML 1.1, in which a bare `no` or `on` is a boolean.
    format === "yaml"
      ? stringify(document, { version: "1.1", aliasDuplicateObjects: false })
      : `${JSON.stringify(document, null, 2)}\n`,
  );
  process.stdout.write(texts.join(format === "yaml" ? "---\n" : ""));
}

export const andMore = (count: number): string => (count > 0 ? ` and ${count} more` : "");

export function amountsText(amounts: Readonly<Record<string, string | number>> = {}): string {
  const entries = Object.entries(amounts).map(([name, amount]) => `${name}=${amount}`);
  return entries.sort().join(", ") || "nothing";
}

export function say(line: string): void {
  process.stdout.write(`${printable(line)}\n`);
}

export function warn(line: string): void {
  process.stderr.write(`Note: ${printable(line)}\n`);
}

/** Replaces control characters. A peer writes some of what is shown, and must not control the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}+/gu, " ");
}

export function table(rows: string[][]): string[] {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0)) + 3;
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(width(column)))
      .join("")
      .trimEnd(),
  );
}
