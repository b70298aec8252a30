import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { generatedFiles } from "./generated.ts";

test("docs/flags.md is what `npm run generate` writes", () => {
  const committed = readFileSync(new URL("../docs/flags.md", import.meta.url), "utf8");
  expect(committed).toBe(generatedFiles().get("docs/flags.md"));
});
