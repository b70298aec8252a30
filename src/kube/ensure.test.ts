import { expect, test, vi } from "vitest";
import { ensure } from "./ensure.ts";

const resource = { apiVersion: "v1", kind: "ConfigMap", plural: "configmaps" };
const wanted = { metadata: { name: "a" }, data: { key: "value" } };
// Objects that earlier releases wrote have this hash. Another would rewrite them all at an upgrade.
const annotations = { "twinlet.dev/rendered": "715e29f0522de042" };
const stored = { ...wanted, metadata: { name: "a", resourceVersion: "7", annotations } };

test.for([
  { name: "creates a missing object", current: undefined, versions: [undefined] },
  { name: "leaves an object that is as wanted", current: stored, versions: [] },
  { name: "leaves another's fields", current: { ...stored, data: { key: "value", more: "" } }, versions: [] },
  { name: "repairs a changed field", current: { ...stored, data: { key: "other" } }, versions: ["7"] },
  {
    name: "rewrites an object without the hash",
    current: { ...stored, metadata: { name: "a", resourceVersion: "7" } },
    versions: ["7"],
  },
  {
    name: "trusts the caller's reading over the cache",
    current: stored,
    inspected: { current: undefined },
    versions: [undefined],
  },
])("ensure $name", async ({ current, inspected, versions }) => {
  const apply = vi.fn(async () => stored);
  await ensure({ client: { apply }, resource, get: () => current, assume: (object) => object }, wanted, inspected);
  const sent = { ...wanted, metadata: { name: "a", annotations } };
  expect(apply.mock.calls).toEqual(versions.map((version) => [resource, sent, "twinlet", version]));
});
