import fc from "fast-check";
import { expect, test } from "vitest";
import { digest } from "./objects.ts";
import { sharingParts } from "./sharing.ts";

test("objects hold their equal parts in common", () => {
  const [first, second] = ["a", "b"]
    .map((name) => ({ containers: [{ name, env: [{ name: "A" }] }] }))
    .map(sharingParts());
  expect(second.containers[0].env).toBe(first.containers[0].env);
  expect(second.containers[0].name).toBe("b");
});

test("sharing changes the value of no object, earlier or later", () => {
  const key = fc.constantFrom("a", "0", "__proto__", "constructor");
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(null, 0, "", "0"),
      fc.array(tie("value"), { maxLength: 2 }),
      fc.dictionary(key, tie("value"), { maxKeys: 2 }),
    ),
  }));
  const property = fc.property(fc.array(value), (values) => {
    const texts = values.map((spec) => JSON.stringify({ spec }));
    const shared = texts.map((text) => JSON.parse(text)).map(sharingParts());
    expect(shared.map(digest)).toEqual(texts.map((text) => digest(JSON.parse(text))));
  });
  fc.assert(property, { seed: 12, numRuns: 300 });
});
