import { expect, test } from "vitest";
import { shareOf } from "./share.ts";

const gpu = "nvidia.com/gpu";

test.for([
  { name: "is not cut while all fit", own: { cpu: 2 }, others: [{ cpu: 2 }], grant: { cpu: 4 }, want: undefined },
  { name: "is in proportion", own: { cpu: 6 }, others: [{ cpu: 2 }], grant: { cpu: 2 }, want: { cpu: "1500m" } },
  {
    name: "has whole devices",
    own: { cpu: 1, [gpu]: 3 },
    others: [{ [gpu]: 3 }],
    grant: { cpu: 1, [gpu]: 3 },
    want: { cpu: "1", [gpu]: "1" },
  },
  { name: "has none of what is not granted", own: { [gpu]: 1 }, others: [], grant: {}, want: { [gpu]: "0" } },
  {
    name: "is not cut for what others want",
    own: { cpu: 1 },
    others: [{ [gpu]: 1 }],
    grant: { cpu: 1 },
    want: undefined,
  },
])("a node's share $name", ({ own, others, grant, want }) => {
  expect(shareOf(own, [own, ...others], grant)).toEqual(want);
});
