import { expect, test } from "vitest";
import { needsProviderId } from "./description.ts";

test.for([
  { clouds: [], version: "v1.33.1", want: true },
  { clouds: ["gce"], version: "v1.33.1-gke.100", want: true },
  { clouds: ["aws"], version: "v1.33.1", want: false },
  { clouds: [], version: "v1.33.1-eks-1a2b3c", want: false },
])("a Node among $clouds on $version gets a provider ID: $want", ({ clouds, version, want }) => {
  expect(needsProviderId(new Set(clouds), version)).toBe(want);
});
