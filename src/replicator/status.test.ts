import { expect, test } from "vitest";
import type { Replicator } from "../api/replicator.ts";
import { describeItem } from "./render.ts";
import { statusOf, type Report, type ClusterView } from "./status.ts";

const fresh: Replicator = {
  metadata: { name: "shop", uid: "u", generation: 2 },
  spec: {
    replicationNamespace: "ns",
    deploymentName: "d",
    deploymentSpec: { template: { spec: { containers: [{ name: "web", image: "web:1" }] } } },
  },
};
const ready = (change: Partial<Report> = {}): ClusterView => ({
  state: "ready",
  report: {
    uid: "u",
    generation: 2,
    isTarget: true,
    fingerprints: new Map([["Deployment ns/d", "f"]]),
    leftovers: [],
    problem: undefined,
    readyReplicas: 3,
    ...change,
  },
});
const down: ClusterView = { state: { reason: "Unreachable", message: "no answer" } };
const synced = { ...fresh, status: statusOf(fresh, ["east"], () => ready()) };
const abandoned = {
  ...synced,
  metadata: { ...fresh.metadata, annotations: { "twinlet.dev/abandon-clusters": "a, east" } },
};
const both = ["Deployment ns/d", "Namespace ns"];
const old = { kind: "Service", namespace: "ns", name: "old" };
const refused = { problem: { reason: "Refused", message: "no" }, fingerprints: new Map() };

const targets: [string, Replicator, ClusterView, string, string[] | undefined][] = [
  ["is listed before anything is made", fresh, { state: "ready" }, "Applying", both],
  ["is synced by a pass", fresh, ready(), "Applied", both],
  ["is not synced by a pass for an older spec", fresh, ready({ generation: 1 }), "Applying", both],
  ["is not synced by a pass for a namesake", fresh, ready({ uid: "other" }), "Applying", both],
  ["shows a refusal", synced, ready(refused), "Refused", both],
  ["lists what has yet to go", synced, ready({ leftovers: [old] }), "Pruning", [...both, "Service ns/old"]],
  ["that never answered has no inventory", fresh, down, "Unreachable", undefined],
  ["that stops answering keeps its inventory", synced, down, "Unreachable", both],
  ["that is abandoned is still a target", abandoned, down, "Unreachable", both],
];

test.for(targets)("a target %s", ([, replicator, sighting, reason, inventory]) => {
  const status = statusOf(replicator, ["east"], () => sighting);
  expect(status.synced).toBe(reason === "Applied" ? "synced" : "not synced");
  expect(status.clusters?.map(({ conditions }) => conditions[0].reason)).toEqual([reason]);
  expect(status.clusters?.[0].inventory?.map(describeItem)).toEqual(inventory);
});

const formerTargets: [string, Replicator, ClusterView, string[]][] = [
  ["stays until a pass has pruned it", synced, ready(), ["Pruning"]],
  ["goes once it is clean", synced, ready({ isTarget: false }), []],
  ["stays while it does not answer", synced, down, ["Unreachable"]],
  ["goes when it is abandoned", abandoned, down, []],
];

test.for(formerTargets)("a former target %s", ([, replicator, sighting, reasons]) => {
  expect(statusOf(replicator, [], () => sighting).clusters?.map(({ conditions }) => conditions[0].reason)).toEqual(
    reasons,
  );
});

test.for(["loading", "ready"] as const)("a restart changes nothing while a cluster is %s", (state) => {
  expect(statusOf(synced, ["east"], () => ({ state }))).toEqual(synced.status);
});

test("a cluster that does not answer has no count of ready replicas", () => {
  const { clusters } = statusOf(synced, ["east", "west"], (name) => (name === "east" ? down : ready()));
  expect(clusters?.map(({ readyReplicas }) => readyReplicas)).toEqual([undefined, 3]);
});
