import { expect } from "vitest";
import type { Agent } from "./agent.ts";
import type { Cluster } from "./cluster.ts";
import { eventually } from "./eventually.ts";
import { uniqueName } from "./names.ts";
import type { PodOptions } from "./pods.ts";

export const allowed = { annotations: { "liqo.io/allow-reflection": "true" } };
export const skipped = { annotations: { "liqo.io/skip-reflection": "true" } };

/** With this flag twins are made but never scheduled, which costs no containers. */
export const unscheduled = "--remote-node-selector=test/node=none";

export function aConfigMap(name: string, data = {}, metadata = {}) {
  return { apiVersion: "v1", kind: "ConfigMap", metadata: { name, ...metadata }, data };
}

export function aSecret(name: string, stringData = {}, metadata = {}) {
  return { apiVersion: "v1", kind: "Secret", metadata: { name, ...metadata }, stringData };
}

export function aService(name: string, spec = {}, metadata = {}) {
  return {
    apiVersion: "v1",
    kind: "Service",
    metadata: { name, ...metadata },
    spec: { ports: [{ port: 80 }], ...spec },
  };
}

export function decoded(base64: string) {
  return Buffer.from(base64, "base64").toString();
}

/** Creates a pod at home and returns its twin. */
export async function offload(agent: Agent, name: string, options?: PodOptions) {
  await agent.home.create(agent.pod(name, options));
  return agent.twin.waitFor("pods", name);
}

const makers = { configmaps: aConfigMap, secrets: aSecret, services: aService };

/** Sends a marker through the queue of one kind, so that what came before it has been dealt with. */
export async function caughtUp({ home, twin }: Agent, plural: keyof typeof makers) {
  const name = uniqueName("marker");
  await home.create(makers[plural](name, {}, allowed));
  await twin.waitFor(plural, name);
}

export function waitForEvent(cluster: Cluster, name: string, reason: string) {
  return eventually(async () => {
    const events = await cluster.events(name);
    expect(events.map((event) => event.reason)).toContain(reason);
    return events.find((event) => event.reason === reason);
  });
}

/** The agent's write requests for objects of this name. */
export async function writesTo(cluster: Cluster, agent: Agent, name: string) {
  return (await cluster.audit(agent.user, { writes: true })).filter(({ objectRef }) => objectRef.name === name);
}
