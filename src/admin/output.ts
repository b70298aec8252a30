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

export function amountsText(amounts: Readonly<Record<string, string | number>> = {}): string {
  const entries = Object.entries(amounts).map(([name, amount]) => `${name}=${amount}`);
  return entries.sort().join(", ") || "nothing";
}
