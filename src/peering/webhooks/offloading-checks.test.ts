import { expect, test } from "vitest";
import { checkChange, checkNew } from "./offloading-checks.ts";

const anOffloading = (spec = {}, namespace = "shop", name = "offloading") => ({ metadata: { namespace, name }, spec });
const named = (remoteNamespaceName: string) => ({ namespaceMappingStrategy: "SelectedName", remoteNamespaceName });
const selecting = (term: object) => ({ clusterSelector: { nodeSelectorTerms: [term] } });
const testing = (key: string, operator: string, ...values: string[]) =>
  selecting({ matchExpressions: [{ key, operator, values }] });
const pinning = (key: string, ...values: string[]) => selecting({ matchFields: [{ key, operator: "In", values }] });
const uuid = "0f8fad5b-d9cb-469f-a165-70867728950e";

test.for([
  [anOffloading({}, "shop", "mine"), "metadata.name"],
  [anOffloading({ namespaceMappingStrategy: "SelectedName" }), "spec.remoteNamespaceName: the strategy"],
  [anOffloading({ remoteNamespaceName: "away" }), "spec.remoteNamespaceName: it goes only with"],
  [anOffloading(named("Away")), "may have only lower-case"],
  [anOffloading({}, "n".repeat(27)), "has 64 characters"],
  [anOffloading(selecting({})), "nodeSelectorTerms[0]: it is empty"],
  [anOffloading(testing("a b", "Exists")), "matchExpressions[0].key"],
  [anOffloading(testing("a", "Is", "b")), "matchExpressions[0].operator"],
  [anOffloading(testing("a", "In", "b c")), '"b c" is not the value'],
  [anOffloading(testing("a", "NotIn")), "at least one value"],
  [anOffloading(testing("a", "Exists", "b")), "no values"],
  [anOffloading(testing("a", "Gt", "1", "2")), "one whole number"],
  [anOffloading(pinning("spec.name", "farm")), "matchFields[0]"],
  [anOffloading(pinning("metadata.name", "farm", "barn")), "matchFields[0]"],
  [anOffloading(pinning("metadata.name", "Farm")), "matchFields[0]"],
])("a faulty NamespaceOffloading is refused (%#)", ([offloading, reason]) => {
  expect(() => checkNew(offloading, uuid, [])).toThrow(reason);
});

test.for([
  anOffloading({}, "n".repeat(26)),
  anOffloading(named("away"), "n".repeat(63)),
  anOffloading(testing("example.com/cores", "Lt", "8")),
  anOffloading(pinning("metadata.name", "farm")),
])("a sound one is admitted (%#)", (offloading) => {
  expect(() => checkNew(offloading, uuid, [])).not.toThrow();
});

test("a twin's name is refused if any other namespace is sure to want it on the same provider", () => {
  const selective = { ...named("away"), ...testing("a", "Exists") };
  const others = [anOffloading(selective, "one"), anOffloading(named("away"), "two")];
  expect(() => checkNew(anOffloading(selective), uuid, others.slice(0, 1))).not.toThrow();
  expect(() => checkNew(anOffloading(selective), uuid, others)).toThrow("twin of namespace two");
});

test("the twin's name cannot change", () => {
  expect(() => checkChange(anOffloading(named("b")), anOffloading(named("a")))).toThrow("spec.remoteNamespaceName");
});

test("a selector is checked only when it changes, so that a finalizer can always be removed", () => {
  const faulty = anOffloading(selecting({}));
  expect(checkChange(faulty, faulty)).toEqual([]);
  expect(() => checkChange(faulty, anOffloading())).toThrow("it is empty");
});

test.for([
  [{ podOffloadingStrategy: "Local" }, "Misplaced"],
  [testing("a", "Exists"), "loses its twin"],
])("a change that affects running pods gets a warning (%#)", ([spec, warning]) => {
  const before = { podOffloadingStrategy: "LocalAndRemote" };
  expect(checkChange(anOffloading({ ...before, ...spec }), anOffloading(before))).toEqual([
    expect.stringContaining(warning),
  ]);
});

const sharing = (namespace: string, value?: string) => ({
  metadata: { namespace, name: "offloading", annotations: value ? { "twinlet.dev/share": value } : {} },
  spec: named("lent"),
});

test.for([
  { first: undefined, second: undefined, annotate: "red and of blue" },
  { first: "true", second: "false", annotate: "blue" },
  { first: undefined, second: "true", annotate: "red" },
])("with share $first and $second, the refusal names $annotate", ({ first, second, annotate }) => {
  expect(() => checkNew(sharing("blue", second), uuid, [sharing("red", first)])).toThrow(
    `annotate the NamespaceOffloading of ${annotate} with twinlet.dev/share=true`,
  );
});

test("a twin is shared only if all agree", () => {
  const others = [sharing("red", "true"), sharing("green")];
  expect(() => checkNew(sharing("blue", "true"), uuid, others.slice(0, 1))).not.toThrow();
  expect(() => checkNew(sharing("blue", "true"), uuid, others)).toThrow("twin of namespace green");
});

test("the share annotation is checked when it is written, and removing it gets a warning", () => {
  expect(() => checkNew(sharing("red", "yes"), uuid, [])).toThrow('it must be "true" or "false"');
  expect(() => checkChange(sharing("red", "yes"), sharing("red"))).toThrow('it must be "true" or "false"');
  expect(checkChange(sharing("red", "yes"), sharing("red", "yes"))).toEqual([]);
  expect(checkChange(sharing("red", "true"), sharing("red"))).toEqual([]);
  expect(checkChange(sharing("red"), sharing("red", "true"))).toEqual([expect.stringContaining("stay in it")]);
});

test("a default name that no provider will use may be too long", () => {
  expect(() => checkNew(anOffloading({}, "n".repeat(63)), uuid, [], true)).not.toThrow();
});
