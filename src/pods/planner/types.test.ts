import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { podStates } from "./types.ts";

test("the manual's diagram has exactly the planner's states", () => {
  const page = readFileSync(new URL("../../../docs/architecture.md", import.meta.url), "utf8");
  const [diagram] = /^```mermaid[^]*?^```/m.exec(page);
  const drawn = diagram.replace(/:.*|".*"/g, "").match(/\b[A-Z]\w+/g);
  expect(new Set(drawn)).toEqual(new Set(podStates));
});
