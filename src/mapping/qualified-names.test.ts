import fc from "fast-check";
import { expect, test } from "vitest";
import { aMapping, qualified } from "../../test/support/context.ts";
import { keyOf } from "../kube/objects.ts";
import { isDnsLabel, isDnsSubdomain } from "../kube/validation.ts";
import { sourceRecords } from "./ownership.ts";
import { isQualified, parseQualified, qualifiedName, tagsIn, withSourceNames } from "./qualified-names.ts";

// Twins keep their names across upgrades, so these values must never change.
test.for([
  ["red/web", "web-in-red-mgm4z0fokq01995z"],
  [`red/${"a".repeat(63)}`, "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa-in-red-5r5y5futk3lvhaqa"],
  [`${"n".repeat(63)}/${"a".repeat(63)}`, "aaaaaaaaaaaaaaaaaaaaaaaaaa-in-nnnnnnnnnnnnnnnn-a9w97r12gh576gw1"],
])("%s is named %s", ([key, name]) => expect(qualified(key)).toBe(name));

/** Names from few letters and from the form's own parts, with lengths at and around every limit. */
function names(lengths: number[], parts: string[]) {
  const length = fc.oneof(fc.constantFrom(...lengths), fc.integer({ min: 1, max: lengths.at(-1) }));
  return fc.tuple(fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 8 }), length).map(([some, size]) =>
    `a${some.join("").repeat(size)}`
      .slice(0, size)
      .replace(/[-.]*\.[-.]*/g, (run) => ".".padEnd(run.length, "b"))
      .replace(/[-.]$/, "z"),
  );
}
const parts = ["a", "b", "-", "-in-", "in", qualified("red/web"), tagsIn(qualified("red/web"))[0]];
const namespaces = names([1, 2, 15, 16, 17, 41, 42, 43, 62, 63], parts);
const objectNames = fc.oneof(
  namespaces,
  names([25, 26, 27, 63, 64, 65, 215, 216, 217, 232, 252, 253], [...parts, "."]),
);
const sources = fc.record({ namespace: namespaces, name: objectNames });

test("a qualified name is valid for every kind that its source's name is valid for", () => {
  const property = fc.property(sources, (source) => {
    const name = qualifiedName(source);
    expect([isDnsSubdomain(source.name), isDnsSubdomain(name)]).toEqual([true, true]);
    if (isDnsLabel(source.name)) expect([isDnsLabel(name), /^[a-z]/.test(name)]).toEqual([true, true]);
    expect(tagsIn(name)).toHaveLength(1);
  });
  fc.assert(property, { numRuns: 3000 });
});

test("no two sources in a shared namespace get one name, and each copy leads back to its source", () => {
  const property = fc.property(fc.array(sources, { minLength: 2, maxLength: 6 }), fc.boolean(), (some, hasPlain) => {
    const plain = some[0].namespace;
    const mapping = aMapping(Object.fromEntries(some.map(({ namespace }) => [namespace, "lent"])), {
      lent: hasPlain ? plain : "",
    });
    // Each name is also tried in every other namespace, and so is the name of each copy.
    const tried = [...some.map(({ name }) => name), ...some.map((each) => mapping.copyName(each))];
    const all = new Map(
      some.flatMap(({ namespace }) => tried.map((name) => [keyOf({ namespace, name }), { namespace, name }] as const)),
    );
    expect(new Set([...all.values()].map((each) => mapping.copyName(each))).size).toBe(all.size);
    for (const source of all.values())
      expect(mapping.sourceOf({ ...mapping.copyOf(source), annotations: sourceRecords(source) })).toEqual(source);
  });
  fc.assert(property, { numRuns: 300 });
});

test("a name leads back by itself unless it was shortened, and never to another source", () => {
  const property = fc.property(sources, (source) => {
    const name = qualifiedName(source);
    const isWhole = name.startsWith(`${source.name}-in-${source.namespace}-`);
    expect(parseQualified(name) ?? (isWhole ? undefined : source)).toEqual(source);
    expect(withSourceNames(`"${name}" not found`, { ...source, names: () => [source.name] })).toBe(
      `"${source.name}" not found`,
    );
  });
  fc.assert(property, { numRuns: 2000 });
});

test("names that join in the same way still differ", () => {
  expect(qualified("c/a-in-b")).not.toBe(qualified("b-in-c/a"));
  expect(["c/a-in-b", "b-in-c/a"].map((key) => keyOf(parseQualified(qualified(key))))).toEqual([
    "c/a-in-b",
    "b-in-c/a",
  ]);
});

test.for([
  ["web", false],
  ["plug-in-cache-0123456789abcdef", false],
  [qualified("red/web"), true],
  [`data-${qualified("red/web")}-0`, true],
] as const)("%s is qualified: %s", ([name, want]) => expect(isQualified(name)).toBe(want));

test.for([
  [`couldn't find key K in Secret lent/${qualified("red/db")}`, "couldn't find key K in Secret red/db"],
  [`failed container main in pod ${qualified("red/web")}_lent(1)`, "failed container main in pod web_red(1)"],
  [`object "lent"/"${qualified("red/db")}" not registered`, 'object "red"/"db" not registered'],
  [`${qualified("red/cert")}-x7k2p`, "cert-x7k2p"],
  [`preempted by ${qualified("blue/web")} in lent`, `preempted by ${qualified("blue/web")} in lent`],
])("the provider's words %s come home as %s", ([text, want]) => {
  expect(withSourceNames(text, { namespace: "red", twinNamespace: "lent", names: () => [] })).toBe(want);
});

test("a source's name that looks like a copy's comes home whole", () => {
  const name = `${qualified("red/web")}-2`;
  expect(withSourceNames(qualified(`red/${name}`), { namespace: "red", names: () => [name] })).toBe(name);
});

test("a long text that nearly holds names comes home whole", () => {
  const text = `lent/${"-in-".repeat(200_000)} `;
  const origin = { namespace: "red", twinNamespace: "lent", names: () => [] };
  expect(withSourceNames(text + qualified("red/web"), origin)).toBe(`${text}web`);
});
