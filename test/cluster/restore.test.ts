import { expect, test, vi } from "vitest";
import type { Cluster } from "../support/cluster.ts";
import { eventually, isReady, startAgent, startPrivateBed, uniqueName } from "../support/index.ts";
import { aConfigMap } from "../support/reflected.ts";

/** Writes until the cluster's revision is at least this, and returns the revision. */
async function writeUpTo(cluster: Cluster, revision: number) {
  const write = async () => {
    const { metadata } = await cluster.in("default").create(aConfigMap(uniqueName("filler")));
    return Number(metadata.resourceVersion);
  };
  let reached = await write();
  while (reached < revision) reached = Math.max(...(await Promise.all(Array.from({ length: 20 }, write))));
  return reached;
}

// It starts a bed, and then each of its clusters again.
vi.setConfig({ testTimeout: 360_000 });

test("a running agent converges after either cluster is restored from a backup", async (context) => {
  const clusters = await startPrivateBed(context, { shape: "simulated" });
  const { bed, consumer, provider } = clusters;
  // A new term would start with new caches, so this Lease outlasts the consumer's restore.
  const flags = ["--vk-lease-duration=1h", "--vk-lease-renew-interval=50m"];
  const agent = await startAgent(context, { clusters, flags });
  const { home, twin } = agent;
  const hasValue = (value: string) => twin.waitFor("configmaps", "settings", ({ data }) => data.value === value);
  const hasTokens = (pod: string) =>
    eventually(async () =>
      (await twin.list("secrets")).some(({ metadata }) => metadata.name.startsWith(`${pod}-token-`)),
    );

  /** Makes one pod, deletes another and edits the ConfigMap, at versions that the backup will not soon reach. */
  async function diverge(cluster: Cluster, made: string, deleted: string, value: string) {
    await writeUpTo(cluster, (await writeUpTo(cluster, 0)) + 300);
    await Promise.all([agent.runPod(made), home.delete("pods", deleted)]);
    await home.patch("configmaps", "settings", { data: { value } });
    await Promise.all([hasValue(value), hasTokens(made), home.waitForDeletion("pods", deleted)]);
    return writeUpTo(cluster, 0);
  }

  await home.create(aConfigMap("settings", { value: "1" }));
  await Promise.all([agent.runPod("kept"), agent.runPod("deleted"), hasValue("1")]);
  const kept = await twin.get("pods", "kept");

  const providerBackup = await bed.backUp("provider");
  const lostAtProvider = await diverge(provider, "after", "deleted", "2");
  await providerBackup.restore();
  expect(await writeUpTo(provider, 0)).toBeLessThan(lostAtProvider);
  await Promise.all([twin.waitFor("pods", "after", isReady), twin.waitForDeletion("pods", "deleted"), hasValue("2")]);
  await agent.runPod("fresh");
  await hasTokens("fresh");

  // This time the agent sees no outage, and the revision has passed its own by the time that it reconnects.
  const consumerBackup = await bed.backUp("consumer");
  const lostAtHome = await diverge(consumer, "later", "fresh", "3");
  process.kill(agent.process.pid!, "SIGSTOP");
  await consumerBackup.restore();
  await home.create(agent.pod("last"));
  await writeUpTo(consumer, lostAtHome + 100);
  process.kill(agent.process.pid!, "SIGCONT");
  await Promise.all([twin.waitFor("pods", "fresh", isReady), twin.waitForDeletion("pods", "later"), hasValue("2")]);
  await home.waitFor("pods", "last", isReady);

  const continuedAt = Date.now();
  for (const namespace of ["default", "kube-node-lease"])
    await consumer
      .in(namespace)
      .waitFor("leases", agent.nodeName, ({ spec }) => Date.parse(spec.renewTime) > continuedAt);
  expect((await twin.get("pods", "kept")).metadata.uid).toBe(kept.metadata.uid);
  expect(agent.output).not.toContain("could not renew the election Lease");
});
