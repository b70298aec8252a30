import fc from "fast-check";
import { expect, test } from "vitest";
import { keyOf, refOf } from "../kube/objects.ts";
import { isDnsLabel, isDnsSubdomain } from "../kube/validation.ts";
import { InputError } from "../util/errors.ts";
import { byPrecedence, homeRefOf, parseMapping, providerRefOf, targetOf } from "./import-mappings.ts";

const settings = { seed: 20261219, numRuns: 1000 };
const parseAll = (byName: Record<string, string>) =>
  byPrecedence(Object.entries(byName).map(([key, value]) => parseMapping(key, value)));

test.for<[string, Record<string, string>, string, string | undefined]>([
  ["takes a whole namespace", { "a/*": "b/*" }, "a/x", "b/x"],
  ["renames", { "a/x": "b/y" }, "a/x", "b/y"],
  ["keeps the name for a wildcard value", { "a/x": "b/*" }, "a/x", "b/x"],
  ["takes the own namespace", { "": "b" }, "own/x", "b/x"],
  ["takes the own namespace with a wildcard value", { "": "b/*" }, "own/x", "b/x"],
  ["takes one object of the own namespace", { "/x": "b/y" }, "own/x", "b/y"],
  ["keeps the name of one object of the own namespace", { "/x": "b/*" }, "own/x", "b/x"],
  ["leaves other names", { "a/x": "b/x" }, "a/y", undefined],
  ["leaves other namespaces", { "a/*": "b/*", "": "c" }, "d/x", undefined],
  ["prefers a name to a wildcard", { "a/*": "b/*", "a/x": "c/y" }, "a/x", "c/y"],
  ["prefers a namespace that is spelled out", { "/x": "c/y", "own/*": "b/*" }, "own/x", "b/x"],
  ["yields a place that is taken by name", { "a/*": "b/*", "c/z": "b/x" }, "a/x", undefined],
])("a mapping %s", ([, byName, source, home]) => {
  expect(homeRefOf(parseAll(byName), refOf(source), "own")).toEqual(home && refOf(home));
  if (home) expect(providerRefOf(parseAll(byName), refOf(home), "own")).toEqual(refOf(source));
});

test.for([
  ["foo/", "bar/", 'with an asterisk, as "foo/*"'],
  ["foo/*", "bar/", 'with an asterisk, as "bar/*"'],
  ["foo", "bar", "neither NAMESPACE/NAME nor"],
  ["foo/x", "bar", "neither NAMESPACE/NAME nor"],
  ["a/b/c", "bar/x", "neither NAMESPACE/NAME nor"],
  ["/*", "bar/*", 'write ""'],
  ["/", "bar/*", "names nothing"],
  ["*/*", "bar/*", "take no wildcard"],
  ["foo/x-*", "bar/*", "name is not valid"],
  ["Foo/*", "bar/*", "namespace is not valid"],
  ["foo/*", "bar/x", "whole namespace to one name"],
  ["", "bar/x", "whole namespace to one name"],
  ["foo/x", "/x", "no namespace at home"],
  ["", "", "no namespace at home"],
] as const)("%j to %j is refused", ([key, value, reason]) => {
  expect(() => parseMapping(key, value)).toThrow(reason);
});

function attempt(key: string, value: string) {
  try {
    return [parseMapping(key, value)];
  } catch (error) {
    if (error instanceof InputError) return [];
    throw error;
  }
}

test("any text is either refused, or a mapping that takes some object to a valid place", () => {
  const odd = fc.constantFrom("", "*", "a.b", "A", "-", " ", "/", "é", "x".repeat(64));
  const piece = fc.oneof(fc.constantFrom("a", "b"), odd);
  const side = fc.oneof(piece, fc.string(), {
    weight: 8,
    arbitrary: fc.tuple(piece, piece).map((two) => two.join("/")),
  });
  let accepted = 0;
  fc.assert(
    fc.property(side, side, (key, value) => {
      for (const mapping of attempt(key, value)) {
        accepted++;
        const source = { namespace: mapping.from.namespace || "own", name: mapping.from.name ?? "any" };
        for (const ref of [source, homeRefOf([mapping], source, "own")!])
          expect(isDnsLabel(ref.namespace) && isDnsSubdomain(ref.name)).toBe(true);
      }
    }),
    settings,
  );
  expect(accepted).toBeGreaterThan(50);
});

const [namespaces, names] = [
  ["a", "b", "own"],
  ["x", "y", "z"],
];
const refs = namespaces.flatMap((namespace) => names.map((name) => ({ namespace, name })));
const sides = namespaces.flatMap((namespace) => [...names, "*"].map((name) => `${namespace}/${name}`));
const lists = fc
  .dictionary(fc.constantFrom("", "/x", "/y", ...sides), fc.constantFrom(...sides), { maxKeys: 8 })
  .map((byName) => Object.entries(byName).flatMap(([key, value]) => attempt(key, value)))
  .map((mappings) => [...new Map(mappings.map((mapping) => [targetOf(mapping), mapping])).values()]);

test("the two lookups are each other's inverse, so no two objects share a place", () => {
  fc.assert(
    fc.property(lists.map(byPrecedence), (mappings) => {
      const pairs = (pair: (ref: (typeof refs)[0]) => (typeof ref | undefined)[]) =>
        refs
          .map(pair)
          .flatMap(([from, to]) => (from && to ? `${keyOf(from)} ${keyOf(to)}` : []))
          .sort();
      expect(pairs((ref) => [ref, homeRefOf(mappings, ref, "own")])).toEqual(
        pairs((ref) => [providerRefOf(mappings, ref, "own"), ref]),
      );
    }),
    settings,
  );
});

test("the order in the file does not matter", () => {
  fc.assert(
    fc.property(lists, (mappings) => {
      const places = (list: typeof mappings) => refs.map((ref) => homeRefOf(byPrecedence(list), ref, "own"));
      expect(places(mappings.toReversed())).toEqual(places(mappings));
    }),
    settings,
  );
});
