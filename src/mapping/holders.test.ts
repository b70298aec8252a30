import { expect, test } from "vitest";
import { isDerived } from "./holders.ts";

const ownerReferences = [{ apiVersion: "v1", kind: "Service", name: "web", uid: "1", controller: true }];
const widgets = { apiVersion: "example.com/v1", kind: "Widget", plural: "widgets" };
const copyOf = (kind, name) => ({
  labels: { "twinlet.dev/source-kind": kind },
  annotations: { "twinlet.dev/source-name": name },
});

test.for<[string, object, boolean]>([
  ["what a controller made for a twin", { ownerReferences }, true],
  ["a custom resource's copy", copyOf("Widget.example.com", "web-1"), false],
  ["what an operator made for another kind", copyOf("Gadget.example.com", "web-1"), true],
  ["what it made under another name", copyOf("Widget.example.com", "web"), true],
  ["a twin where it was written", { namespace: "a", annotations: { "twinlet.dev/written-as": "a/web-1" } }, false],
  [
    "a twin's copy in another namespace",
    { namespace: "b", annotations: { "twinlet.dev/written-as": "a/web-1" } },
    true,
  ],
  ["a twin's copy under another name", { namespace: "a", annotations: { "twinlet.dev/written-as": "a/web" } }, true],
  ["a copy of Liqo's agent", {}, false],
  [
    "our copy that a controller has taken up",
    { ownerReferences, annotations: { "twinlet.dev/source-name": "a" } },
    false,
  ],
])("tells whether %s only inherited our labels", ([, metadata, want]) => {
  expect(isDerived(widgets, { metadata: { name: "web-1", ...metadata } })).toBe(want);
});
