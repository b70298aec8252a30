import { expect, test } from "vitest";
import { fromYaml, toYaml } from "./yaml-text.ts";

test.for([
  { text: "mode: 0644", want: { value: { mode: 420 } } },
  { text: "day: 2030-01-01", want: { value: { day: "2030-01-01" } } },
  { text: "", want: { value: undefined } },
  { text: "a: 1\na: 2", want: { error: "Map keys must be unique at line 2, column 1" } },
  { text: "a: 1\n---\nb: 2", want: { error: "Give one object here, with no second document after ---." } },
])("YAML reads $text", ({ text, want }) => {
  expect(fromYaml(text)).toEqual(want);
});

test("text that looks like something else comes back as text", () => {
  const value = { texts: ["0644", "yes", "1e3", "null", "", "a\r\n b\n"], "<<": "x" };
  expect(fromYaml(toYaml(value))).toEqual({ value });
});
