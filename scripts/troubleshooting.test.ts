import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";

const read = (path: string) => readFileSync(new URL(`../${path}`, import.meta.url), "utf8");

test("every message and reason that docs/troubleshooting.md quotes is in the source", () => {
  const source = ["cmd", "src", "providers", "manifests/chart/templates"]
    .flatMap((folder) =>
      readdirSync(new URL(`../${folder}`, import.meta.url), { recursive: true, encoding: "utf8" })
        .filter((file) => /(?<!\.test)\.(ts|yaml)$/.test(file))
        .map((file) => read(`${folder}/${file}`)),
    )
    .join("\n");
  const symptoms = read("docs/troubleshooting.md").match(/^\|[^|]+/gm) ?? [];
  const quoted = symptoms.flatMap((cell) => cell.match(/`[^`]+`/g) ?? []).flatMap((span) => span.split(/[`…]/));

  expect(quoted).toContain("exceeded Quota");
  expect(quoted.filter((words) => !source.includes(words))).toEqual([]);
});
