import { expect } from "vitest";
import { contract, runSuite } from "../../providers/contract/suite.ts";
import { kubernetesHarness } from "../support/contract.ts";
import { consumer, containerTest, startAgent } from "../support/index.ts";

containerTest("the Kubernetes provider keeps the contract", async (context) => {
  const agent = await startAgent(context, { start: false });
  const life = new AbortController();
  context.onTestFinished(() => life.abort());
  // Pods that are bound to no Node would be collected.
  await consumer.create({ apiVersion: "v1", kind: "Node", metadata: { name: agent.nodeName } });

  const results = [];
  const options = { withinMs: 75_000, signal: life.signal, report: (result) => results.push(result) };
  await runSuite(kubernetesHarness(agent), contract, options);
  expect(results.filter(({ verdict }) => verdict !== "ok")).toEqual([
    { name: expect.stringMatching(/^usage/), verdict: "skipped", why: "USAGE is not declared" },
  ]);
  expect(results).toHaveLength(contract.length);
  expect(await agent.twin.list("pods")).toEqual([]);
});
