import { expect, test } from "vitest";
import { isDerived } from "./holders.ts";

const ownerReferences = [{ apiVersion: "v1", kind: "Service", name: "web", uid: "1", controller: true }];

test.for<[string, object, boolean]>([
  ["what a controller made for a twin", { ownerReferences }, true],
  ["a copy of Liqo's agent", {}, false],
  [
    "our copy that a controller has taken up",
    { ownerReferences, annotations: { "twinlet.dev/source-name": "a" } },
    false,
  ],
])("tells whether %s only inherited our labels", ([, metadata, want]) => {
  expect(isDerived({ metadata: { name: "web-1", ...metadata } })).toBe(want);
});
