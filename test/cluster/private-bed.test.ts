import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import {
  aPod,
  eventually,
  eventuallySucceeds,
  isReady,
  provider as sharedProvider,
  startPrivateBed,
} from "../support/index.ts";

test("a private bed loses and regains a process, and restores one cluster, without disturbing the others", async (context) => {
  // Registered first, so it runs after the bed's own clean-up.
  context.onTestFinished(() => expect(existsSync(bed.folder)).toBe(false));
  const { bed, consumer, provider } = await startPrivateBed(context);

  bed.processes.stop("provider-apiserver");
  await expect(provider.request("GET", "/readyz")).rejects.toThrow();
  await eventually(async () => expect(await sharedProvider.request("GET", "/readyz")).toBe("ok"));

  bed.processes.start("provider-apiserver");
  await eventuallySucceeds(() => provider.request("GET", "/readyz"));

  const aMap = (name: string) => ({ apiVersion: "v1", kind: "ConfigMap", metadata: { name, namespace: "default" } });
  await provider.create(aMap("before"));
  const backup = await bed.backUp("provider");
  await consumer.create(aMap("after"));
  let lost = await provider.create(aMap("after"));
  // More writes than the restarted components make, so that the versions are still lower afterwards.
  for (let edit = 0; edit < 200; edit++)
    lost = await provider.in("default").patch("configmaps", "after", { data: { edit: String(edit) } });
  await backup.restore();

  expect(await provider.in("default").get("configmaps", "before")).toBeDefined();
  expect(await consumer.in("default").get("configmaps", "after")).toBeDefined();
  const again = await provider.create(aMap("after"));
  expect(Number(again.metadata.resourceVersion)).toBeLessThan(Number(lost.metadata.resourceVersion));
  const namespace = await provider.createNamespace();
  await namespace.create(aPod("fresh"));
  await namespace.waitFor("pods", "fresh", isReady);
});
