import { describe, expect, test, type TestContext } from "vitest";
import { startGateway } from "../support/gateway.ts";
import { conditionOf, consumer, eventually, isReady, startAgent } from "../support/index.ts";
import { offload } from "../support/reflected.ts";
import { unplacedTwins } from "../support/stage.ts";
import { bindClaim, claims, useStorage, volumes } from "../support/storage.ts";

const storage = useStorage();

async function behindGateway(context: TestContext, flags: string[]) {
  const agent = await startAgent(context, { start: false, flags: [...unplacedTwins, ...flags] });
  return { agent, gateway: await startGateway(context, agent, "provider") };
}

describe.concurrent("a gateway before the provider", () => {
  test("may hide /livez and drop Audit-Id, but is an outage while it answers everything itself", async (context) => {
    const { agent, gateway } = await behindGateway(context, ["--node-ping-interval=500ms", "--provider-down-after=2s"]);
    const hideProbe: typeof gateway.route = ({ request, pass, refuse }) =>
      request.url === "/livez" ? refuse(404) : pass();
    gateway.route = hideProbe;
    gateway.droppedHeaders = ["audit-id"];
    await agent.start();
    const twin = await offload(agent, "web");

    for (const code of [404, 403]) {
      gateway.route = ({ refuse }) => refuse(code);
      gateway.cutConnections();
      const node = await consumer.waitFor("nodes", agent.nodeName, (node) => !isReady(node));
      expect(conditionOf(node, "Ready").message).toContain(`a gateway answered HTTP ${code}`);
      gateway.route = hideProbe;
      await consumer.waitFor("nodes", agent.nodeName, isReady);
    }
    await offload(agent, "next");
    expect((await agent.twin.get("pods", "web")).metadata.uid).toBe(twin.metadata.uid);
  });

  test("leaves no twin and no claim behind by one stray 404", async (context) => {
    const { agent, gateway } = await behindGateway(context, storage.flags());
    await agent.start();
    await Promise.all([offload(agent, "web"), bindClaim(agent, "data", storage.home.immediate)]);
    const { volumeName } = (await agent.home.get(claims, "data")).spec;

    const base = `/api/v1/namespaces/${agent.twin.namespace}`;
    const strays = new Set([`DELETE ${base}/pods/web`, `GET ${base}/${claims}/data`]);
    gateway.route = ({ request: { method, url }, pass, refuse }) =>
      strays.delete(`${method} ${url}`) ? refuse(404) : pass();
    await Promise.all([agent.home.delete("pods", "web"), agent.home.delete(claims, "data")]);

    await consumer.waitForDeletion(volumes, volumeName);
    await Promise.all([agent.twin.waitForDeletion(claims, "data"), agent.twin.waitForDeletion("pods", "web")]);
    await eventually(() => expect([...strays]).toEqual([]));
  });
});
