import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { eventually, provider as sharedProvider, startPrivateBed } from "../support/index.ts";

test("a private bed loses and regains a process without disturbing the shared one", async (context) => {
  // Registered first, so it runs after the bed's own clean-up.
  context.onTestFinished(() => expect(existsSync(bed.folder)).toBe(false));
  const { bed, provider } = await startPrivateBed(context);

  bed.processes.stop("provider-apiserver");
  await expect(provider.request("GET", "/readyz")).rejects.toThrow();
  await eventually(async () => expect(await sharedProvider.request("GET", "/readyz")).toBe("ok"));

  bed.processes.start("provider-apiserver");
  await eventually(() => provider.request("GET", "/readyz"));
});
