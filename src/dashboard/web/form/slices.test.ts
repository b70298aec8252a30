import { expect, test } from "vitest";
import { sliceFor } from "../../../admin/peering/slices.ts";
import { forProvider } from "./slices.ts";

test("the form asks for a slice as the CLI does", () => {
  const request = { name: "gpus", namespace: "liqo-tenant-farm", providerId: "farm", resources: {}, withNode: true };
  expect(forProvider({ metadata: { name: "gpus" } }, "farm", "liqo-tenant-farm")).toEqual(sliceFor(request));
});
