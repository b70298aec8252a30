import { expect, test } from "vitest";
import { labelsOf } from "./selection.ts";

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
