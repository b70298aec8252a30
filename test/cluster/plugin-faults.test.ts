import { chmodSync } from "node:fs";
import { afterEach, expect, test } from "vitest";
import { conditionOf, consumer, eventually, isReady } from "../support/index.ts";
import { usePluginAgent } from "../support/plugin.ts";
import { RawPlugin, runningStatus } from "../support/raw-plugin.ts";

const plugin = new RawPlugin();
const { description } = plugin;
const agent = usePluginAgent({
  serve: (address) => plugin.listen(address),
  flags: [
    "--node-ping-interval=300ms",
    "--provider-down-after=1s",
    // These two must outlast a stall, or orders are sent again and what the plug-in sends meanwhile is lost.
    "--node-ping-timeout=6s",
    "--provider-timeout=6s",
    "--twin-patience=1s",
  ],
});
const never = { spec: { restartPolicy: "Never" } };

const nodeIsReady = () => consumer.waitFor("nodes", agent.nodeName, isReady);
const nodeSays = (words: string) =>
  consumer.waitFor("nodes", agent.nodeName, (node) => conditionOf(node, "Ready").message.includes(words));
const podSays = (name: string, words: string) =>
  agent.home.waitFor("pods", name, ({ status }) => expect(status.message).toContain(words));
const eventSays = (name: string, words: string) =>
  eventually(async () => expect((await agent.home.events(name)).map(({ message }) => message).join()).toContain(words));
const logSays = (words: string) => eventually(() => expect(agent.output).toContain(words));

afterEach(async () => {
  plugin.conduct = () => undefined;
  plugin.description = description;
  await nodeIsReady();
  if (!agent.process.isRunning) throw new Error("the agent has exited");
});

test("a plug-in that is down turns the Node not Ready and fails no pod, and its pods are adopted on its return", async () => {
  await Promise.all([agent.runPod("kept"), agent.runPod("once", never)]);
  await agent.killPlugin();
  await nodeSays("the provider cannot be reached");
  await agent.home.waitFor("pods", "once", (pod) => conditionOf(pod, "Ready").reason === "ProviderUnreachable");

  const before = plugin.ensured.length;
  await agent.startPlugin();
  for (const name of ["kept", "once"]) {
    const { status } = await agent.home.waitFor("pods", name, isReady);
    expect(status).toMatchObject({ phase: "Running", containerStatuses: [{ restartCount: 0 }] });
  }
  await eventually(() => expect(plugin.ensured.slice(before).map((each) => each.existingOnly)).toEqual([true, true]));
});

test("of the pods that a plug-in has lost, one that must not restart fails and the other is made again", async () => {
  await Promise.all([agent.runPod("lost"), agent.runPod("lost-once", never)]);
  await agent.killPlugin();
  for (const name of ["lost", "lost-once"]) plugin.pods.delete(plugin.ordersFor(name)[0].pod.uid);
  await agent.startPlugin();

  await agent.home.waitFor("pods", "lost", (pod) => isReady(pod) && pod.status.containerStatuses[0].restartCount === 1);
  await agent.home.waitFor("pods", "lost-once", ({ status }) => status.phase === "Failed");
  expect(plugin.ordersFor("lost-once")).toMatchObject([
    { held: true, existingOnly: false },
    { held: false, existingOnly: true },
  ]);
});

test("a hung call is shown on the pod, which runs once the plug-in answers", async () => {
  plugin.conduct = (call) => (call === "EnsurePod" ? "hang" : undefined);
  await agent.home.create(agent.pod("hung"));
  await podSays("hung", "did not answer EnsurePod in time");
  plugin.conduct = () => undefined;
  expect((await agent.home.waitFor("pods", "hung", isReady)).status.phase).toBe("Running");
});

test("a pod that is accepted and never reported says so", async () => {
  plugin.conduct = (call) => (call === "EnsurePod" ? "ignore" : undefined);
  await agent.home.create(agent.pod("swallowed"));
  expect((await podSays("swallowed", "has not reported it")).status.phase).toBe("Pending");
  await agent.home.delete("pods", "swallowed");
  await agent.home.waitForDeletion("pods", "swallowed");
});

test("a pod that the plug-in never stops is given up on", async () => {
  await agent.runPod("stubborn");
  plugin.conduct = (call) => (call === "DeletePod" ? "ignore" : undefined);
  await agent.home.delete("pods", "stubborn", { gracePeriodSeconds: 1 });
  await agent.home.waitForDeletion("pods", "stubborn");
  await eventSays("stubborn", "did not confirm in time");
});

test("a stream that never opens is an error for kubectl", async () => {
  await agent.runPod("mute");
  const { stdout, stderr } = await agent.home.tryKubectl(["logs", "mute"]);
  expect(stdout + stderr).toContain("did not answer Logs in time");
});

test("a plug-in that stops answering turns the Node not Ready", async () => {
  plugin.conduct = () => "hang";
  expect(isReady(await nodeSays("did not answer Describe in time"))).toBe(false);
});

test("a pod whose data is too large to send says so", async () => {
  const names = Array.from({ length: 17 }, (_, index) => `large-${index}`);
  const data = { text: "x".repeat(1_000_000) };
  for (const name of names) await agent.home.create({ apiVersion: "v1", kind: "ConfigMap", metadata: { name }, data });
  await agent.home.create(
    agent.pod("large", { spec: { volumes: names.map((name) => ({ name, configMap: { name } })) } }),
  );
  await podSays("large", "larger than");
  expect(plugin.ordersFor("large")).toEqual([]);
  await agent.home.delete("pods", "large");
});

test("an oversized message from the plug-in is logged, and the watch is resumed", async () => {
  await agent.runPod("wordy");
  const [{ pod }] = plugin.ordersFor("wordy");
  plugin.send({ changed: { pod, statusJson: "x".repeat(17 << 20) } });
  await logSays("larger than max");
  plugin.report(pod, { ...runningStatus, message: "brief" });
  await podSays("wordy", "brief");
});

test.for([
  ["not-json", "{", "it is not JSON"],
  ["bad-phase", '{"phase":"Dancing"}', "phase is not valid"],
  ["bad-list", '{"containerStatuses":[null]}', "containerStatuses.0 is not valid"],
])("an invalid status (%s) is an event on the pod, which keeps its last one", async ([name, statusJson, words]) => {
  await agent.runPod(name);
  plugin.send({ changed: { pod: plugin.ordersFor(name)[0].pod, statusJson } });
  await eventSays(name, words);
  expect(isReady(await agent.home.get("pods", name))).toBe(true);
});

test("a status for an unknown pod is logged, and that pod is stopped", async () => {
  const pod = { node: plugin.node, namespace: agent.home.namespace, name: "stranger", uid: "1" };
  plugin.report(pod, runningStatus);
  await logSays("a pod that this node does not have");
  await eventually(() => expect(plugin.deleted).toContainEqual({ pod, graceSeconds: 1 }));
});

test("a status for another node's pod is logged, and that pod is left alone", async () => {
  const pod = { node: "another", namespace: agent.home.namespace, name: "foreign", uid: "2" };
  plugin.send({ changed: { pod, statusJson: "{}" } });
  plugin.send({ changed: {} });
  await logSays("not this node's");
  await agent.runPod("marker");
  expect(plugin.deleted.filter((each) => each.pod.uid === "2")).toEqual([]);
});

test("another protocol version is shown on the Node", async () => {
  plugin.description = { ...description, protocolVersion: 2 };
  expect(isReady(await nodeSays("speaks protocol version 2, and this agent 1"))).toBe(false);
});

test("a socket that others can open is not used, and the Node says why", async () => {
  chmodSync(agent.socket, 0o666);
  expect(isReady(await nodeSays("other users can open"))).toBe(false);
  chmodSync(agent.socket, 0o600);
});
