import type { Page } from "playwright-core";
import { expect, test } from "vitest";
import { expectAccessible, screenshots, useBrowser } from "../support/browser.ts";
import { aPod, eventually, isReady, startAgent } from "../support/index.ts";
import { consumerId, providerId, usePeeredClusters } from "../support/peered.ts";

const browser = useBrowser();
const peered = usePeeredClusters({ provider: { flags: ["--tenant-ceiling=cpu=8"] }, third: { install: false } });

const amounts = ["--cpu=4", "--memory=8Gi", "--pods=20"];
const shows = (place, text: string | RegExp) => eventually(async () => expect(await place.innerText()).toMatch(text));
const peer = (page: Page, side: string, id: string) =>
  page.getByRole("list", { name: side }).getByRole("listitem").filter({ hasText: id });

test("a peering appears on both sides as it is made, with what is granted and used", async () => {
  const home = await browser.open(await browser.dashboard(peered.consumer));
  const away = await browser.open(await browser.dashboard(peered.provider));
  await shows(home.getByRole("main"), new RegExp(`Nothing is stuck.*${consumerId}.*No virtual node yet`, "s"));
  await expectAccessible(home);
  await screenshots(home, "empty");

  await peered.peer(amounts);
  const shop = await peered.offload("shop", { podOffloadingStrategy: "Remote" });
  const node = home.getByRole("article", { name: `Node ${providerId}` });
  await shows(node, new RegExp(`Peered.*shop → ${shop.twin.namespace}\\s+0 pods`, "s"));
  await shop.home.create(aPod("web", { container: { resources: { requests: { cpu: "1", memory: "2Gi" } } } }));
  await shop.home.waitFor("pods", "web", isReady);
  const used = /CPU\s+1 of 4\s+Memory\s+2 GiB of 8 GiB\s+Pods\s+1 of 20/;
  const share = away.getByRole("article", { name: `Slice ${providerId} of ${consumerId}` });
  for (const place of [node, share]) await shows(place, used);
  expect(await node.getByRole("meter", { name: "CPU" }).getAttribute("aria-valuenow")).toBe("25");
  await shows(peer(home, "Providers", providerId), /1 node · 1 pod\s+Healthy/);
  await shows(peer(away, "Consumers", consumerId), /1 slice · 1 pod\s+Healthy/);
  for (const page of [home, away]) await expectAccessible(page);
  await screenshots(away, "provider");

  await share.getByRole("link", { name: "Pods" }).click();
  await away.getByRole("link", { name: "web", exact: true }).click();
  await shows(away.getByRole("main"), new RegExp(`Consumer\\s+${consumerId}\\s+Home namespace\\s+shop`));
  await node.getByRole("link", { name: "shop" }).click();
  await shows(
    home.getByRole("row", { name: /web/ }),
    new RegExp(`${providerId}\\s+${providerId}\\s+${shop.twin.namespace}`),
  );
  await screenshots(home, "pods");
});

test("a cluster with no CRDs shows its Direct provider, which shows it as a consumer", async (context) => {
  const agent = await startAgent(context, { clusters: { consumer: peered.third, provider: peered.provider } });
  await agent.runPod("direct");
  const home = await browser.open(await browser.dashboard(peered.third));
  await shows(home.getByRole("list", { name: "Providers" }), /1 node · 1 pod\s+Healthy/);
  await shows(home.getByRole("main"), /^Overview\s+Nothing is stuck/);
  const origin = (await agent.twin.get("pods", "direct")).metadata.labels["offloading.liqo.io/origin"];
  await shows(home.getByRole("region", { name: "Clusters" }), origin);
  const away = await browser.open(await browser.dashboard(peered.provider));
  await shows(peer(away, "Consumers", origin), /1 pod\s+Health unknown/);
});

test("a failed offloading, a denied slice and a lost provider are stuck, each with its reason and a link", async () => {
  await peered.peer(amounts);
  const page = await browser.open(await browser.dashboard(peered.consumer));
  const stuck = page.getByRole("list", { name: "Needs attention" });
  await peered.provider.createNamespace("taken");
  await (
    await peered.consumer.createNamespace("taken")
  ).create({
    apiVersion: "offloading.liqo.io/v1beta1",
    kind: "NamespaceOffloading",
    metadata: { name: "offloading" },
    spec: { namespaceMappingStrategy: "EnforceSameName" },
  });
  await shows(stuck, new RegExp(`AllFailed\\s+NamespaceOffloading\\s+taken/offloading.*${providerId}: .*taken`, "s"));

  const { metadata } = await peered.tenantAtHome().get("resourceslices.authentication.liqo.io", providerId);
  await peered.tenantAtHome().create({
    apiVersion: "authentication.liqo.io/v1beta1",
    kind: "ResourceSlice",
    metadata: { name: "huge", labels: metadata.labels },
    spec: { providerClusterID: providerId, resources: { cpu: "100" } },
  });
  await shows(stuck, /Denied\s+ResourceSlice\s+\S+\/huge.*beyond this tenant/s);
  await shows(peer(page, "Providers", providerId), "Degraded");

  peered.bed.processes.stop("provider-apiserver");
  await shows(stuck, new RegExp(`^Unreachable\\s+ForeignCluster\\s+${providerId}`));
  await shows(peer(page, "Providers", providerId), "Unreachable");
  await expectAccessible(page);
  await screenshots(page, "stuck");
  await stuck.getByRole("link", { name: "taken/offloading" }).click();
  expect(page.url()).toContain("/resources/namespaceoffloadings.offloading.liqo.io/taken/offloading");
});
