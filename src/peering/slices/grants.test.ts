import { expect, test } from "vitest";
import { sliceUser } from "../../api/peering-names.ts";
import { madeByUs } from "../../kube/ensure.ts";
import { resourcesOfOtherSlices } from "./grants.ts";

const aQuota = (slice, spec = {}) => ({
  metadata: { labels: madeByUs },
  spec: { user: sliceUser(slice, "office"), resources: { cpu: "3" }, ...spec },
});

test.for([
  ["counts, though its slice shows no verdict yet", aQuota("other"), [{ cpu: "3" }]],
  ["does not count once it is cordoned", aQuota("other", { cordoned: true }), []],
  ["does not count against its own slice", aQuota("asking"), []],
])("under a tenant's ceiling, a Quota %s", ([, quota, held]) => {
  const caches = { slices: { list: () => [] }, quotas: { list: () => [quota] } };
  const usage = { creators: () => [], of: () => new Map() };
  expect(resourcesOfOtherSlices(caches, usage, { metadata: { name: "asking" } }, "office")).toEqual(held);
});
