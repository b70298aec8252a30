import { expect, test } from "vitest";
import { holdGate } from "../api/names.ts";
import { shadowPatch, shadowRelease, withHoldAnnotated } from "./shadow-edits.ts";

const containers = [
  { name: "a", image: "a:1", command: ["run"] },
  { name: "b", image: "b:1" },
];

test.for([
  { schedulingGates: undefined, releases: 0 },
  { schedulingGates: [{ name: holdGate }], releases: 1 },
])("a ShadowPod has no gate, and needs $releases releases", ({ schedulingGates, releases }) => {
  const { metadata, spec } = withHoldAnnotated({ metadata: { name: "job" }, spec: { containers, schedulingGates } });
  expect(spec.schedulingGates).toBeUndefined();
  expect(shadowRelease({ metadata, spec: { pod: spec } })).toHaveLength(releases);
});

test("a new image leaves the other containers and fields as they are", () => {
  const shadow = { metadata: { name: "web", uid: "1", resourceVersion: "2" }, spec: { pod: { containers } } };
  expect(shadowPatch({ metadata: {}, spec: { containers: [{ name: "a", image: "a:2" }] } }, shadow)).toEqual({
    metadata: { uid: "1", resourceVersion: "2" },
    spec: { pod: { containers: [{ ...containers[0], image: "a:2" }, containers[1]] } },
  });
});
