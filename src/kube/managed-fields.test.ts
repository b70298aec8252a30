import fc from "fast-check";
import { expect, test } from "vitest";
import { cutManagedFields } from "./managed-fields.ts";

const piece = fc.constantFrom('"', "\\", "[", "]", "{", "}", "é", "\n", ',"managedFields":[{"manager":"m"}]');
const text = fc.array(piece).map((pieces) => pieces.join(""));

test("cutting managedFields out of the text leaves all else, whatever the strings hold", () => {
  const property = fc.property(text, text, text, (manager, key, value) => {
    const object = { metadata: { name: "a", annotations: { note: value } }, data: { a: value, managedFields: value } };
    const managedFields = [{ manager, fieldsV1: { [`k:${key}`]: {} } }, { manager: "second" }];
    const sent = JSON.stringify({ ...object, metadata: { ...object.metadata, managedFields } });
    expect(JSON.parse(cutManagedFields(sent, "/api/v1/configmaps"))).toEqual(object);
  });
  fc.assert(property, { seed: 1 });
});

test("a custom resource's text is left as it is", () => {
  const sent = JSON.stringify({ spec: { name: "a", managedFields: [{ manager: "m" }] } });
  expect(cutManagedFields(sent, "/apis/example.test/v1/things")).toBe(sent);
});
