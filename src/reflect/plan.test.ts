import { expect, test } from "vitest";
import type { ConfigMap } from "../kube/types.ts";
import { goalOf, nextStep, stamped } from "./plan.ts";

function aGoal({ node = "a", version = "10", uid = "u", value = "1", fields = {} } = {}) {
  const twin: ConfigMap = { metadata: { name: "x" }, data: { key: value }, ...fields };
  return goalOf({ metadata: { name: "x", uid, resourceVersion: version } }, twin, node);
}
const written = (options?: Parameters<typeof aGoal>[0]) => stamped(aGoal(options));

test.for([
  ["is missing", undefined, "write"],
  ["is as we wrote it", written(), "keep"],
  [
    "was written from a watch and not from a list",
    written({ fields: { apiVersion: "v1", kind: "ConfigMap" } }),
    "keep",
  ],
  ["has gained another's key", { ...written(), data: { key: "1", more: "2" } }, "keep"],
  ["has drifted", { ...written(), data: { key: "2" } }, "write"],
  ["has an earlier value", written({ version: "9", value: "0" }), "write"],
  ["was written under our earlier settings", written({ value: "0" }), "write"],
  ["was made by Liqo's agent", aGoal().content, "write"],
  ["a sibling wrote alike", written({ node: "b" }), "hold"],
  ["a sibling wrote under other settings", written({ node: "b", value: "2" }), "hold"],
  ["a sibling wrote from a later version", written({ node: "b", version: "11", value: "2" }), "hold"],
  ["a sibling wrote from an earlier version", written({ node: "b", version: "9", value: "0" }), "write"],
  ["a sibling wrote from another source of that name", written({ node: "b", uid: "v", value: "0" }), "write"],
] as const)("the step for a twin that %s", ([, current, want]) => {
  expect(nextStep(aGoal(), current, true)).toBe(want);
});

test.for([
  ["new content comes first", "0", "a,b"],
  ["a repair keeps its place", "1", "b,a"],
])("among a twin's holders, the writer of %s", ([, value, want]) => {
  expect(stamped(aGoal(), written({ node: "b", value })).metadata.annotations?.["twinlet.dev/nodes"]).toBe(want);
});
