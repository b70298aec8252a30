// Makes the README's picture anew: npm run build && npx tsx test/bench/screenshot.ts
import { fileURLToPath } from "node:url";
import { exitOnSignals, runMain } from "../bed/main.ts";
import { ensurePackages } from "../bed/packages.ts";
import { launchChromium } from "../support/chromium.ts";
import { Dashboard } from "../support/dashboard.ts";
import { eventually } from "../support/eventually.ts";
import { PeeredClusters } from "../support/peered-clusters.ts";
import { aDeployment } from "../support/pods.ts";

const picture = fileURLToPath(new URL("../../docs/images/dashboard.png", import.meta.url));

const requesting = (cpu: string, memory: string) => ({ resources: { requests: { cpu, memory } } });

/** The cluster shown, `frankfurt`, borrows from two clusters and lends to one of them. */
async function arrange(peered: PeeredClusters): Promise<void> {
  await peered.peer(["--cpu=32", "--memory=128Gi", "--pods=110"]);
  await peered.peer(["--cpu=64", "--memory=256Gi", "--pods=60"], "third");
  const back = ["peer", peered.remote("consumer"), "--cpu=8", "--memory=32Gi", "--create-virtual-node=false"];
  await peered.cli(back, { on: "provider" });
  const workloads = [
    { namespace: "shop", name: "storefront", replicas: 12, node: "dublin", container: requesting("1", "2Gi") },
    { namespace: "search", name: "indexer", replicas: 4, node: "dublin", container: requesting("2", "8Gi") },
    { namespace: "ml", name: "trainer", replicas: 7, node: "oslo-hpc", container: requesting("10", "24Gi") },
  ];
  for (const { namespace, name, replicas, ...options } of workloads) {
    const { home } = await peered.offload(namespace, { podOffloadingStrategy: "Remote" });
    await home.create(aDeployment(name, replicas, options));
  }
}

exitOnSignals();
await runMain("screenshot", async () => {
  await ensurePackages(["chromium-headless-shell", "fonts-inter"]);
  const peered = new PeeredClusters({
    consumer: { id: "frankfurt" },
    provider: { id: "dublin" },
    third: { id: "oslo-hpc" },
  });
  await peered.setUp();
  const [browser, dashboard] = [await launchChromium(), new Dashboard(peered.consumer)];
  try {
    await arrange(peered);
    const page = await browser.newPage({ viewport: { width: 1360, height: 880 }, deviceScaleFactor: 1.25 });
    await page.goto((await dashboard.start()).address);
    await eventually(async () => /Unschedulable.*16 of 110.*6 of 60/s.test(await page.getByRole("main").innerText()));
    await page.screenshot({ path: picture });
    return 0;
  } finally {
    await Promise.all([browser.close(), dashboard.stop()]);
    await peered.dispose();
  }
});
