import { expect, test } from "vitest";
import { nodeSettings } from "../../node/node-settings.ts";
import { acceptedNamespaces } from "./virtual-node.ts";

const aMap = (year: number, home: string, remoteNamespace: string, phase = "Accepted") => ({
  metadata: { name: `map-${year}`, creationTimestamp: `${year}-01-01T00:00:00Z` },
  status: { currentMapping: { [home]: { remoteNamespace, phase: phase as "Accepted" } } },
});

test.for([
  { name: "add up", maps: [aMap(2020, "a", "x"), aMap(2021, "b", "y")], want: { a: "x", b: "y" }, problems: 0 },
  { name: "count only once Accepted", maps: [aMap(2020, "a", "x", "Terminating")], want: {}, problems: 0 },
  { name: "may agree", maps: [aMap(2020, "a", "x"), aMap(2021, "a", "x")], want: { a: "x" }, problems: 0 },
  { name: "yield to the older", maps: [aMap(2021, "a", "y"), aMap(2020, "a", "x")], want: { a: "x" }, problems: 1 },
  { name: "may not share a twin", maps: [aMap(2020, "a", "x"), aMap(2021, "b", "x")], want: { a: "x" }, problems: 1 },
  { name: "must name namespaces", maps: [aMap(2020, "a", "x/y")], want: {}, problems: 1 },
])("NamespaceMaps $name", ({ maps, want, problems }) => {
  const reported: string[] = [];
  expect(Object.fromEntries(acceptedNamespaces(maps, (_, problem) => reported.push(problem)))).toEqual(want);
  expect(reported).toHaveLength(problems);
});

test("a map that an apply has emptied counts as empty", () => {
  const spec = { labels: null, resourceQuota: { hard: null } } as never;
  expect(nodeSettings({ metadata: { name: "node" }, spec }, expect.unreachable)).toMatchObject({
    labels: {},
    capacity: {},
  });
});

test("several namespaces get one twin namespace only if that is declared shared", () => {
  const entry = { remoteNamespace: "lent", phase: "Accepted" } as const;
  const maps = [{ metadata: { name: "map" }, status: { currentMapping: { red: entry, blue: entry } } }];
  const sources = (shared: string[]) => [...acceptedNamespaces(maps, () => {}, shared).keys()];
  expect([sources([]), sources(["other"]), sources(["lent"])]).toEqual([["red"], ["red"], ["red", "blue"]]);
});
