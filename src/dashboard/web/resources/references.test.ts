import { expect, test } from "vitest";
import { parse } from "yaml";
import { crdFiles, customKinds } from "../../../api/crds.ts";
import { detectorNamespace } from "../../../api/replicator-names.ts";
import { referenceAt, targetAt } from "./references.ts";

const kinds = [
  ...customKinds,
  { group: "", kind: "Secret", plural: "secrets", scope: "Namespaced" },
  { group: "", kind: "Namespace", plural: "namespaces", scope: "Cluster" },
  { group: "apps", kind: "Deployment", plural: "deployments", scope: "Namespaced" },
  { group: "a.io", kind: "Room", plural: "rooms", scope: "Namespaced" },
  { group: "a.io", kind: "Site", plural: "sites", scope: "Cluster" },
].map(({ group, kind, plural, scope }) => ({
  id: group ? `${plural}.${group}` : plural,
  group,
  kind,
  namespaced: scope !== "Cluster",
}));
const kindNamed = (name) => kinds.find(({ kind }) => kind === name);

function target(kind, path, value, labels?) {
  const found = targetAt(
    { kind: kindNamed(kind), metadata: { namespace: "own", labels } },
    path.split(" "),
    value,
    kinds,
  );
  return found && `${found.kind?.kind} ${found.namespace ?? "-"}/${found.name}${found.expected ? "" : " perhaps"}`;
}

test.each([
  ["Room", "spec room.a.io/RoomRef", { name: "x" }, "Room own/x"],
  ["Room", "spec room.a.io/RoomRef", { name: "x", namespace: "other" }, "Room other/x"],
  ["Room", "spec site.a.io/SiteRef", { name: "x", namespace: "other" }, "Site -/x"],
  ["Room", "spec site.a.io/SiteRef 1", { name: "x" }, "Site -/x"],
  ["Room", "spec site.b.io/SiteRef", { name: "x" }, "undefined -/x"],
  ["Room", "spec site.a.io/SiteRef name", "x", undefined],
  ["Room", "spec site.a.io/SiteRef", { name: 3 }, undefined],
  ["Room", "spec site.a.io/SiteRef", null, undefined],
  ["Room", "spec clusterID", "x", undefined],
  ["Room", "metadata ownerReferences 0", { apiVersion: "apps/v1", kind: "Deployment", name: "x" }, "Deployment own/x"],
  ["Room", "metadata ownerReferences 0", { apiVersion: "v1", kind: "Namespace", name: "x" }, "Namespace -/x"],
  ["VirtualNode", "spec kubeconfigSecretRef", { name: "x" }, "Secret own/x"],
  ["VirtualNode", "spec clusterID", "x", "ForeignCluster -/x"],
  ["VirtualNode", "spec vkOptionsTemplateRef", { name: "x", namespace: "y" }, "VkOptionsTemplate y/x"],
  ["VirtualNode", "spec vkOptionsTemplateRef", { name: "x" }, "VkOptionsTemplate liqo/x perhaps"],
  ["Replicator", "spec targetCluster 0", "x", `ClusterDetector ${detectorNamespace}/x`],
  ["ForeignCluster", "status tenantNamespace local", "x", "Namespace -/x"],
  ["ForeignCluster", "status tenantNamespace remote", "x", undefined],
  ["ResourceSlice", "spec providerClusterID", "x", "ForeignCluster -/x"],
  ["ResourceSlice", "spec consumerClusterID", "x", "ForeignCluster -/x perhaps"],
])("a %s's %s of %j points at %s", (kind, path, value, want) => {
  expect(target(kind, path, value)).toBe(want);
});

test("a provider does not miss a ForeignCluster of itself", () => {
  expect(target("ResourceSlice", "spec providerClusterID", "x", { "liqo.io/replicated": "true" })).toMatch(/perhaps$/);
});

function pathsIn(schema, path = []) {
  if (schema.items) return pathsIn(schema.items, [...path, "*"]);
  return [path, ...Object.entries(schema.properties ?? {}).flatMap(([key, field]) => pathsIn(field, [...path, key]))];
}

test("every field of our own kinds that is named as a reference is one", () => {
  const named = [...crdFiles().values()].flatMap((text) => {
    const { names, versions } = parse(text).spec;
    return pathsIn(versions[0].schema.openAPIV3Schema)
      .filter((path) => path.at(-1)?.endsWith("Ref"))
      .map((path) => [`${names.kind} ${path.join(".")}`, referenceAt(kindNamed(names.kind), path, kinds)?.kind]);
  });
  expect(named).not.toEqual([]);
  expect(named.filter(([, kind]) => !kind)).toEqual([]);
});
