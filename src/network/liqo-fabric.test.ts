import { expect, test } from "vitest";
import { remap } from "../util/addresses.ts";
import { remapsOf } from "./liqo-fabric.ts";

const ranges = (pod?: string[], external?: string[]) => ({ remote: { cidr: { pod, external } } });

test.for([
  { name: "a pod range", spec: ranges(["10.0.0.0/16"]), status: ranges(["10.7.0.0/16"]), want: "10.7.1.2" },
  {
    name: "an external range",
    spec: ranges([], ["10.0.0.0/16"]),
    status: ranges([], ["10.8.0.0/16"]),
    want: "10.8.1.2",
  },
  { name: "no status yet", spec: ranges(["10.0.0.0/16"]), status: undefined, want: "10.0.1.2" },
  { name: "a range of another family", spec: ranges(["10.0.0.0/16"]), status: ranges(["fd00::/8"]), want: "10.0.1.2" },
  { name: "a range that is none", spec: ranges(["10.0.0.0/16"]), status: ranges([""]), want: "10.0.1.2" },
])("a Configuration with $name shows 10.0.1.2 as $want", ({ spec, status, want }) => {
  expect(remap("10.0.1.2", remapsOf({ metadata: { name: "farm" }, spec, status }))).toBe(want);
});
