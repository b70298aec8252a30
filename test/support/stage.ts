import type { TestContext } from "vitest";
import type { Agent } from "./agent.ts";
import type { Cluster } from "./cluster.ts";
import { eventuallyFinds } from "./eventually.ts";
import { uniqueName } from "./names.ts";
import { isReady, type PodOptions } from "./pods.ts";

// With these flags no node of the provider suits a twin, so a test can play the kubelet, or a dead one, at no cost.
export const unplacedTwins = ["--remote-node-selector", "test.twinlet.dev/nowhere=true"];

/** Reports the twin's one container in this state, as its kubelet would. */
export function reportTwin(twins: Cluster, name: string, phase: string, state: object, restartCount = 0) {
  const ready = "running" in state;
  const conditions = ["Ready", "ContainersReady"].map((type) => ({ type, status: ready ? "True" : "False" }));
  const containerStatuses = [{ name: "main", image: "app", imageID: "", ready, restartCount, state }];
  return twins.patch("pods", `${name}/status`, { status: { phase, conditions, containerStatuses } });
}

/** Waits until the provider's scheduler has had its say on the pod's present twin, and returns that twin. */
export function unplacedTwin(twins: Cluster, name: string) {
  return twins.waitFor("pods", name, ({ status }) => !!status.conditions?.some((c) => c.reason === "Unschedulable"));
}

/** Makes an unplaced twin look Ready, and returns it once home agrees. */
export async function playRunning({ home, twin }: { home: Cluster; twin: Cluster }, name: string) {
  await unplacedTwin(twin, name);
  const played = await reportTwin(twin, name, "Running", { running: { startedAt: "2026-01-01T00:00:00Z" } });
  await home.waitFor("pods", name, isReady);
  return played;
}

export async function playPod(agent: Agent, name: string, options?: PodOptions, pair = agent.namespaces[0]) {
  await pair.home.create(agent.pod(name, options));
  return playRunning(pair, name);
}

/**
 * Only a pod on a node has a grace period. Nothing can be scheduled to this one, and no kubelet answers for it.
 * KWOK would, so this is for a `containerTest`.
 */
export async function bindToDeadNode(context: TestContext, twins: Cluster, name: string) {
  const node = uniqueName("dead");
  await twins.create({ apiVersion: "v1", kind: "Node", metadata: { name: node }, spec: { unschedulable: true } });
  context.onTestFinished(() => twins.delete("nodes", node));
  const binding = { metadata: { name }, target: { name: node } };
  await twins.request("POST", `/api/v1/namespaces/${twins.namespace}/pods/${name}/binding`, binding);
}

/** Returns once a new pod has been through the agent's queue, and so has all that was waiting before it. */
export async function passMarker(agent: Agent, name: string, pair = agent.namespaces[0]) {
  // With no token, every write on its behalf bears its name.
  await pair.home.create(agent.pod(name, { spec: { automountServiceAccountToken: false } }));
  await pair.home.waitFor("pods", name, ({ status }) => !!status.containerStatuses);
}

export function waitForEvent(cluster: Cluster, name: string, reason: string) {
  return eventuallyFinds(async () => (await cluster.events(name)).find((event) => event.reason === reason));
}

export function inPhase(phase: string) {
  return ({ status }) => status.phase === phase;
}
