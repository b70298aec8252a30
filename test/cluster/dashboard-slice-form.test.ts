import { expect, test } from "vitest";
import { expectAccessible, screenshots, useBrowser } from "../support/browser.ts";
import { formOn } from "../support/dashboard-form.ts";
import { isReady } from "../support/index.ts";
import { usePeeredClusters } from "../support/peered.ts";

const peered = usePeeredClusters();
const browser = useBrowser();

test("a ResourceSlice that is made by form ends in a Ready node", async () => {
  const page = await browser.open(
    await browser.dashboard(peered.consumer),
    "/create/resourceslices.authentication.liqo.io",
  );
  const form = formOn(page);
  await form.sees("This cluster has no provider yet");
  await peered.peer();
  await page.getByRole("radio", { name: "cool-firefly", checked: true }).waitFor();

  await form.fill("name", "by-form");
  await screenshots(page, "slice-basics");
  await expectAccessible(page);
  await form.press("Next");
  await form.fill("cpu", "2");
  await form.fill("memory", "3Gi");
  await screenshots(page, "slice-fields");
  await form.review();
  await form.finish("Create");

  const node = await peered.consumer.waitFor("nodes", "by-form", isReady);
  expect(node.status.capacity).toMatchObject({ cpu: "2", memory: "3Gi" });
});
