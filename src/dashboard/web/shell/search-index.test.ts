import { expect, test } from "vitest";
import { customKinds } from "../../../api/crds.ts";
import { entryOf, ownLabels } from "./menu-entries.ts";
import { entriesOf, find } from "./search-index.ts";

const kinds = [
  { id: "pods", kind: "Pod", group: "", plural: "pods", shortNames: ["po"] },
  { id: "nodes", kind: "Node", group: "", plural: "nodes", shortNames: ["no"] },
  { id: "quotas.offloading.liqo.io", kind: "Quota", group: "offloading.liqo.io", plural: "quotas", shortNames: ["qt"] },
];
const entries = entriesOf(kinds, [
  { kind: "pods", namespace: "web", name: "cache" },
  { kind: "pods", namespace: "shop", name: "old-web" },
  { kind: "pods", namespace: "shop", name: "web-1" },
  { kind: "nodes", name: "web" },
  { kind: "quotas.offloading.liqo.io", namespace: "a", name: "gold" },
]);

test.for([
  ["offers the pages at first", " ", ["/", "/pods", "/resources"]],
  ["ranks the closest name first", "WEB", ["/nodes/web", "/pods/shop/web-1", "/pods/shop/old-web", "/pods/web/cache"]],
  ["needs every word", "shop old", ["/pods/shop/old-web"]],
  ["takes namespace/name", "shop/web", ["/pods/shop/web-1"]],
  ["narrows by kind", "node web", ["/nodes/web"]],
  ["knows short names", "qt", ["/resources/quotas.offloading.liqo.io"]],
  ["leads to a custom object", "gold", ["/resources/quotas.offloading.liqo.io/a/gold"]],
  ["takes no patterns", ".*", []],
])("search %s", ([, query, want]) => {
  expect(find(entries, query).map(({ href }) => href)).toEqual(want);
});

test.for([
  ["/nodes/gpu", "/"],
  ["/pods/a/b", "/pods"],
  ["/edit/quotas.offloading.liqo.io/a/b", "/resources/quotas.offloading.liqo.io"],
  ["/resources/secrets", "/resources"],
  ["/nowhere", undefined],
])("the menu marks %s under %s", ([path, want]) => {
  expect(entryOf(path)).toBe(want);
});

test("the menu names each of our kinds", () => {
  const ours = customKinds.map(({ plural, group }) => `${plural}.${group}`);
  expect([...ownLabels.keys()].sort()).toEqual(ours.sort());
});
