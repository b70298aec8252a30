import { expect, test } from "vitest";
import { records } from "../api/names.ts";
import { digest } from "../kube/objects.ts";
import { resizePatch, sizeKey, sizeOf } from "./pod-changes.ts";

const specOf = (memory: string) => ({ containers: [{ name: "main", resources: { limits: { memory } } }] });
const recorded = { [records.applied]: JSON.stringify({ [sizeKey]: digest(sizeOf(specOf("1Gi"))).slice(0, 8) }) };

test.for([
  ["that was resized", 2, "2Gi", recorded, true],
  ["that was made with no generation, and then resized", 1, "2Gi", recorded, true],
  ["whose twin only the provider has changed", 2, "1Gi", recorded, false],
  ["that was never edited, and whose twin another agent made", 1, "2Gi", {}, false],
] as const)("whether to resize the twin of a pod %s", ([, generation, memory, annotations, isResized]) => {
  const pod = { metadata: { name: "web", generation }, spec: specOf(memory) };
  const twin = { metadata: { name: "web", annotations }, spec: specOf("512Mi") };
  expect(!!resizePatch(pod, twin)).toBe(isResized);
});
