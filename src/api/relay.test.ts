import fc from "fast-check";
import { expect, it } from "vitest";
import { damaged, seeded, textOf } from "../../test/support/fuzz.ts";
import { aKey } from "../../test/support/relay.ts";
import { mostTableBytes, packTable, parseKeys, parseTable, unpackTable } from "./relay.ts";

it("unpacks a table, unless it is too large", () => {
  expect(unpackTable(packTable('{"routes":[],"newField":1}'))).toEqual({ routes: [], newField: 1 });
  expect(() => unpackTable(packTable('{"routes":[]}'.padEnd(mostTableBytes + 1)))).toThrow("larger");
});

it.each(["", "null", "[]", '{"routes":{}}'])("refuses the table %j", (json) => {
  expect(() => parseTable(json)).toThrow();
});

it("leaves out whatever is not a key", () => {
  const others = [null, 1, aKey("has space"), { ...aKey("short"), secret: "x" }];
  expect(parseKeys(JSON.stringify([...others, aKey("good")]))).toEqual([aKey("good")]);
});

it("parseKeys gives only usable keys for any text", () => {
  const texts = damaged(fc.constant(JSON.stringify([aKey("a"), aKey("b")])), textOf('"', " ", "null", ",", "{}", "1"));
  const property = fc.property(fc.oneof(texts, fc.json(), fc.string()), (text) =>
    parseKeys(text).every(({ id, secret }) => /^\w{1,32}$/.test(id) && Buffer.byteLength(secret) >= 32),
  );
  fc.assert(property, seeded);
});
