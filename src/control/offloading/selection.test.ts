import { expect, test } from "vitest";
import { labelsOf, selects } from "./selection.ts";

const is = (key: string, value: string) => ({ key, operator: "In", values: [value] });
const [south, north] = [is("region", "south"), is("region", "north")];

test.for([
  { name: "no terms", terms: [], selected: true },
  { name: "an empty term", terms: [{}], selected: false },
  { name: "one of two terms", terms: [{ matchExpressions: [north] }, { matchExpressions: [south] }], selected: true },
  { name: "one of two requirements", terms: [{ matchExpressions: [north, south] }], selected: false },
  { name: "its name", terms: [{ matchFields: [is("metadata.name", "farm")] }], selected: true },
  {
    name: "another name",
    terms: [{ matchExpressions: [south], matchFields: [is("metadata.name", "x")] }],
    selected: false,
  },
])("a node is selected by $name: $selected", ({ terms, selected }) => {
  expect(selects(terms, "farm", { region: "south" })).toBe(selected);
});

test("a VirtualNode with no Node is matched by the labels that its Node will have", () => {
  const spec = { clusterID: "cool", labels: { region: "south" }, storageClasses: [{ storageClassName: "fast" }] };
  expect(labelsOf({ metadata: { name: "farm" }, spec }, undefined)).toEqual({
    "kubernetes.io/hostname": "farm",
    "liqo.io/remote-cluster-id": "cool",
    "liqo.io/type": "virtual-node",
    "storage.liqo.io/available": "true",
    region: "south",
  });
});
