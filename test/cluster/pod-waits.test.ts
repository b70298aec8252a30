import { expect, test } from "vitest";
import { FaultyProxy } from "../chaos/proxy.ts";
import { consumer, eventually, provider, startAgent } from "../support/index.ts";
import { unplacedTwins, waitForEvent } from "../support/stage.ts";

test("a pod that has waited ten seconds says for what, and stops saying so afterwards", async (context) => {
  const agent = await startAgent(context, { flags: unplacedTwins, start: false });
  const { home, twin } = agent;
  const proxies = { consumer: new FaultyProxy(consumer, () => {}), provider: new FaultyProxy(provider, () => {}) };
  for (const side of ["consumer", "provider"] as const) {
    await proxies[side].listen();
    await agent.identities[side].writeKubeconfig(agent.kubeconfigs[side], proxies[side].server);
  }
  proxies.consumer.refusePath("/api/v1/configmaps", Infinity);
  proxies.provider.refusePath(`/api/v1/namespaces/${twin.namespace}/secrets`, Infinity);
  await agent.start();

  const volumes = [{ name: "token", projected: { sources: [{ serviceAccountToken: { path: "t", audience: "a" } }] } }];
  await home.create(agent.pod("config"));
  await home.create(agent.pod("token", { spec: { automountServiceAccountToken: false, volumes } }));
  const waits = {
    config: /the consumer has not listed its ConfigMaps: .*a fault on purpose/,
    token: /tokens cannot be sent: the provider has not listed its Secrets: .*a fault on purpose/,
  };
  for (const [name, words] of Object.entries(waits)) {
    await home.waitFor("pods", name, ({ status }) =>
      expect(status).toMatchObject({ reason: "OffloadingDelayed", message: expect.stringMatching(words) }),
    );
    expect((await waitForEvent(home, name, "OffloadingDelayed")).message).toMatch(words);
  }
  // One write mirrors the twin, and one adds the wait. A conflict may repeat either.
  const writes = await consumer.audit(agent.user, { writes: true, resource: "pods" });
  expect(writes.filter(({ objectRef }) => objectRef.name === "token").length).toBeLessThan(5);

  for (const proxy of Object.values(proxies)) proxy.heal();
  await eventually(async () => expect(await twin.list("secrets")).toHaveLength(2));
  for (const name of Object.keys(waits)) await home.waitFor("pods", name, ({ status }) => !status.reason);
});
