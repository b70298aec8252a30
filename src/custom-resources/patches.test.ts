import { expect, test, vi } from "vitest";
import { aMapping } from "../../test/support/context.ts";
import { parsePath } from "../api/sync-path.ts";
import { Untranslatable } from "../kinds/kind.ts";
import { applyPatches, referencesIn } from "./patches.ts";

vi.setConfig({ testTimeout: 60_000 });

const context = {
  direction: "out",
  namespace: "shop",
  virtualObject: null,
  hostObject: null,
  vcluster: { name: "home", namespace: "tenant", config: {} },
  mapping: aMapping({}),
  relocate: ({ namespace, name }) =>
    namespace === "elsewhere" ? undefined : { namespace: `twin-${namespace}`, name: `twin-${name}` },
  labelKey: (key) => (key === "hidden" ? "moved" : key),
};
const metadata = { name: "one", namespace: "shop" };
const expression = (path, out, home?) => ({ path: parsePath(path), mode: "expression", out, home });
const labels = (path) => ({ path: parsePath(path), mode: "labels" });
const reference = (path, paths = {}) => ({
  path: parsePath(path),
  mode: "reference",
  reference: {
    apiVersion: "v1",
    kind: "Secret",
    ...Object.fromEntries(Object.entries(paths).map(([key, text]) => [key, parsePath(text)])),
  },
});
const allPaths = { apiVersionPath: "api", kindPath: "kind", namePath: "to.name", namespacePath: "to.namespace" };

test.for([
  {
    name: "changes each match",
    patches: [expression("spec[*]", "'x' + value")],
    given: ["a", "b"],
    want: ["xa", "xb"],
  },
  { name: "skips a missing path", patches: [expression("spec.b", "nonsense")], given: { a: 1 }, want: { a: 1 } },
  { name: "adds a key in brackets", patches: [expression("spec[b]", "valueExists")], given: {}, want: { b: false } },
  { name: "deletes by null", patches: [expression("spec.a", "null")], given: { a: 1, b: 2 }, want: { b: 2 } },
  { name: "deletes by undefined", patches: [expression("spec.a", "undefined")], given: { a: 1 }, want: {} },
  {
    name: "deletes list items",
    patches: [expression("spec[*]", "value % 2 ? null : value")],
    given: [1, 3, 0, 5, 4],
    want: [0, 4],
  },
  {
    name: "drops a field with no expression for its way",
    patches: [expression("spec.a", undefined, "1")],
    given: { a: 1 },
    want: {},
  },
  {
    name: "runs the reverse expression going home",
    direction: "home",
    patches: [expression("spec", "1", "2")],
    given: 0,
    want: 2,
  },
  {
    name: "sees what earlier ones made",
    patches: [expression("spec", "{ a: value }"), expression("spec.a", "value + 1")],
    given: 1,
    want: { a: 2 },
  },
  { name: "relocates a plain name", patches: [reference("spec[*]")], given: ["a", "", 3], want: ["twin-a", "", 3] },
  {
    name: "relocates a name and a namespace, and adds none",
    patches: [reference("spec[*]", allPaths)],
    given: [{ to: { name: "a", namespace: "b" }, port: 1 }, { to: { name: "a" } }, { to: {} }],
    want: [{ to: { name: "twin-a", namespace: "twin-b" }, port: 1 }, { to: { name: "twin-a" } }, { to: {} }],
  },
  {
    name: "keeps a reference that has no place at home",
    direction: "home",
    patches: [reference("spec", allPaths)],
    given: { to: { name: "a", namespace: "elsewhere" } },
    want: { to: { name: "a", namespace: "elsewhere" } },
  },
  {
    name: "maps the keys of labels",
    patches: [labels("spec")],
    given: { hidden: "1", app: "2" },
    want: { moved: "1", app: "2" },
  },
  {
    name: "maps the keys of a selector",
    patches: [labels("spec")],
    given: { matchLabels: { hidden: "1" }, matchExpressions: [{ key: "hidden", operator: "Exists" }] },
    want: { matchLabels: { moved: "1" }, matchExpressions: [{ key: "moved", operator: "Exists" }] },
  },
])("a patch $name", async ({ patches, given, want, direction = "out" }) => {
  const object = { metadata, spec: structuredClone(given) };
  expect(await applyPatches(object, patches, { ...context, direction })).toStrictEqual({ metadata, spec: want });
  expect(object.spec).toStrictEqual(given);
});

test("an annotation can be added to an object that has none", async () => {
  const patched = await applyPatches({ metadata }, [expression('metadata.annotations["a.b/c"]', "'d'")], context);
  expect(patched).toStrictEqual({ metadata: { ...metadata, annotations: { "a.b/c": "d" } } });
});

test("no patch changes what an object is or is called", async () => {
  const patch = expression("", "{ kind: 'Other', metadata: { name: 'two' }, spec: value.spec + 1 }");
  const patched = await applyPatches({ kind: "Thing", metadata, spec: 1 }, [patch], context);
  expect(patched).toStrictEqual({ kind: "Thing", metadata, spec: 2 });
});

test.for([
  [expression("spec.to", "value.a.b"), /^the patch of spec.to failed: TypeError/],
  [expression("", "7"), /the whole object failed: its result is not an object/],
  [expression("metadata", "[]"), /metadata that is not an object/],
  [reference("spec", allPaths), /the Secret elsewhere\/a, which has no place on the provider/],
])("a failing patch names its path and cause: %#", async ([patch, message]) => {
  const object = { metadata, spec: { to: { name: "a", namespace: "elsewhere" } } };
  const error = await applyPatches(object, [patch], context).catch((error) => error);
  expect(error).toBeInstanceOf(Untranslatable);
  expect(error.message).toMatch(message);
});

test("a reference takes what its sub-paths find, and otherwise the patch's kind and the object's namespace", () => {
  const spec = [
    { to: { name: "a" } },
    { api: "cert-manager.io/v1", kind: "Issuer", to: { name: "b", namespace: "other" } },
    { api: "cert-manager.io", kind: "ClusterIssuer", to: { name: "c" } },
    { kind: "Nameless" },
  ];
  expect(referencesIn({ metadata, spec }, [reference("spec[*]", allPaths), labels("spec")])).toEqual([
    { group: "", kind: "Secret", namespace: "shop", name: "a" },
    { group: "cert-manager.io", kind: "Issuer", namespace: "other", name: "b" },
    { group: "cert-manager.io", kind: "ClusterIssuer", namespace: "shop", name: "c" },
  ]);
});
