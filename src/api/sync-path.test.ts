import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { InputError } from "../util/errors.ts";
import { canonical, hasWildcard, isUnder, parsePath, replaced, select } from "./sync-path.ts";

vi.setConfig({ testTimeout: 60_000 });

const document = {
  a: { "x.y/z": 1, "'q'": 2, "b[0]": 3 },
  list: [{ name: "one", ports: [1, 2] }, { name: "two", ports: [3] }, {}],
  map: { p: { n: 1 }, q: { n: 2 } },
  stars: { "*": 1, other: 2 },
  digits: { 0: "zero" },
  nothing: null,
};
const placesOf = (text) => select(document, parsePath(text)).map(({ place }) => place.join("."));

test.for([
  ["dots separate keys", "map.p.n", ["map.p.n"]],
  ["leading and repeated dots are ignored", "..map...p.", ["map.p"]],
  ["brackets index", "list[1].name", ["list.1.name"]],
  ["digits index", "list.1.name", ["list.1.name"]],
  ["digits are a key of a map", "digits.0", ["digits.0"]],
  ["a quoted key in brackets", 'a["x.y/z"]', ["a.x.y/z"]],
  ["a quoted key after a dot", 'a."x.y/z"', ["a.x.y/z"]],
  ["brackets protect dots", "a[x.y/z]", ["a.x.y/z"]],
  ["quotes protect brackets", 'a."b[0]"', ["a.b[0]"]],
  ["single quotes are ordinary", "a.'q'", ["a.'q'"]],
  ["[*] may repeat", "list[*].ports[*]", ["list.0.ports.0", "list.0.ports.1", "list.1.ports.0"]],
  ["[*] visits a map's values", "stars[*]", ["stars.*", "stars.other"]],
  ["a bare star visits a map's values on the way", "map.*.n", ["map.p.n", "map.q.n"]],
  ["a bare star that ends at a list visits its items", "list.*", ["list.0", "list.1", "list.2"]],
  ["a bare star that ends at a map is a key", "stars.*", ["stars.*"]],
  ["a quoted star is a key", 'stars["*"]', ["stars.*"]],
  ["there are no globs", "ma*.p", []],
  ["there are no slices", "list[0:1]", []],
  ["a missing key selects nothing", "map.r", []],
  ["an index past the end selects nothing", "list[3]", []],
  ["a last key in brackets is visited though absent", "map[r]", ["map.r"]],
  ["but not if its parent is absent too", "absent[r]", []],
  ["nor if its parent is null", "nothing[r]", []],
  ["a null is a value", "nothing", ["nothing"]],
  ["what JavaScript objects inherit is not there", "map.constructor", []],
  ["a list has no length", "list.length", []],
  ["the empty path selects everything", "", [""]],
])("in a path, %s", ([, text, places]) => {
  expect(placesOf(text)).toEqual(places);
});

test.for([
  ["a[]", "empty brackets"],
  ["a[b[0]]", "nested brackets"],
  ["a]", "closes nothing"],
  ["a[0", "unclosed ["],
  ['a["b]', "unclosed quote"],
  ["a[-1]", "negative index"],
  ["a.-1.b", "negative index"],
])("the path %s is refused for its %s", ([text, cause]) => {
  expect(() => parsePath(text)).toThrow(cause);
});

test("a path tells where it starts and whether it has a wildcard", () => {
  expect(['["status"].a', "statuses", ""].map((text) => isUnder(parsePath(text), "status"))).toEqual([
    true,
    false,
    false,
  ]);
  expect(["a[*].b", 'a["*"]'].map((text) => hasWildcard(parsePath(text)))).toEqual([true, false]);
});

test("removing several items of a list removes just those", () => {
  const changes = [0, 2].map((index) => ({ place: ["list", index], value: undefined }));
  expect(replaced({ list: ["a", "b", "c", "d"] }, changes)).toEqual({ list: ["b", "d"] });
});

const seeded = { seed: 20240821, numRuns: 1000 };
const key = fc.oneof(
  fc.string({ unit: fc.constantFrom(..."ab0-./[]*' é".split("")) }),
  fc.constantFrom("__proto__", "constructor"),
);
const spelt = key.chain((key) => {
  const spellings = [`["${key}"]`, `."${key}"`, `.."${key}"`];
  if (key && !/[[\]]|^\*$|^-\d+$/.test(key)) spellings.push(`[${key}]`, ...(key.includes(".") ? [] : [`.${key}`]));
  return fc.record({ key: fc.constant(key), text: fc.constantFrom(...spellings) });
});

test("every spelling of some keys reaches their value, and replaces it in a copy", () => {
  fc.assert(
    fc.property(fc.array(spelt, { minLength: 1, maxLength: 6 }), (steps) => {
      const keys = steps.map(({ key }) => key);
      const nest = (leaf) => keys.reduceRight((inner, key) => ({ [key]: inner }), leaf);
      const root = nest("old");
      const path = parsePath(steps.map(({ text }) => text).join(""));
      expect(select(root, path)).toEqual([{ place: keys, value: "old" }]);
      expect(JSON.stringify(replaced(root, [{ place: keys, value: "new" }]))).toBe(JSON.stringify(nest("new")));
      expect(JSON.stringify(root)).toBe(JSON.stringify(nest("old")));
    }),
    seeded,
  );
});

test("any text is refused by name, or has a canonical spelling with the same steps", () => {
  const stepsOf = (path) => path.steps.map(({ key, wildcard }) => [key, wildcard]);
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'aa1-..[]"*\\'.split("")) }), fc.jsonValue(), (text, value) => {
      let path;
      try {
        path = parsePath(text);
      } catch (error) {
        return error instanceof InputError && error.message.includes(text);
      }
      expect(stepsOf(parsePath(canonical(path)))).toEqual(stepsOf(path));
      return JSON.stringify(replaced(value, select(value, path))) === JSON.stringify(value);
    }),
    seeded,
  );
});
