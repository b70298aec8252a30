import { isVirtualNodesOwn, nodeLabels } from "../api/names.ts";
import type { Machine } from "../api/pools.ts";
import type { Pod, StringMap, Taint } from "../kube/types.ts";
import type { NamespaceLabels } from "./network-policy.ts";

/** What one virtual node shows, and how much of that it says on the provider's behalf. */
export interface NodePromise {
  /** All of the Node's labels. */
  readonly labels: StringMap;
  /** Those that describe the provider's machines. */
  readonly promised: StringMap;
  /** Those of `promised` that every twin is held to. */
  readonly required: StringMap;
  /** Those of `promised` that are only a default. A twin that does not ask for them prefers them. */
  readonly assumed: StringMap;
  /** The taints of its pool. */
  readonly taints: readonly Taint[];
}

/** All that a twin's placement is worked out from, beside its pod. */
export interface PlacementFacts extends NodePromise {
  /** Undefined if they cannot be read. */
  readonly machines: readonly Machine[] | undefined;
  /** The pods that have a twin through this agent, or will have one. */
  readonly neighbours: () => readonly Pod[];
  /** Undefined if they cannot be read. */
  readonly namespaceLabels: NamespaceLabels | undefined;
}

export const noFacts: PlacementFacts = {
  labels: {},
  promised: {},
  required: {},
  assumed: {},
  taints: [],
  machines: undefined,
  neighbours: () => [],
  namespaceLabels: undefined,
};

/** The facts for one twin, while its constraints are translated. */
export interface Placing extends PlacementFacts {
  /** The node selector that the settings give every twin. */
  readonly selected: StringMap;
  /** The machines that the twin could use. It is empty if they cannot be read, or have been scaled to zero. */
  readonly usable: () => readonly Machine[];
  /** Says on the pod what the provider will not honour. */
  readonly report: (message: string) => void;
}

/** Whether all of the twin's machines have a label key, or none, or some, or whether nobody can tell. */
export type Presence = "all" | "none" | "some" | "unknown";

export function presenceOf(key: string, { labels, promised, selected, usable }: Placing): Presence {
  if (key === nodeLabels.hostname || Object.hasOwn({ ...promised, ...selected }, key)) return "all";
  if (isVirtualNodesOwn(key)) return "none";
  const machines = usable();
  // A label that the consumer has put on the virtual node is its own, unless clouds put it on every node.
  if (machines.length === 0) return Object.hasOwn(labels, key) && !isTopology(key) ? "none" : "unknown";
  const having = machines.filter((machine) => Object.hasOwn(machine.labels, key)).length;
  if (having === 0) return "none";
  return having === machines.length ? "all" : "some";
}

/** Says that a required rule is dropped, unless its key is a label of the consumer's that has done its work there. */
export function reportDropped(kind: string, key: string, { labels, report }: Placing): void {
  if (isVirtualNodesOwn(key) || (Object.hasOwn(labels, key) && !isTopology(key))) return;
  report(`The ${kind} on ${key} does not hold on the provider, because none of its nodes has that label`);
}

/** Clouds put these on every node. */
function isTopology(key: string): boolean {
  return key.startsWith("topology.kubernetes.io/");
}

/** Why a rule on this key is only preferred. */
export function doubtAbout(key: string, presence: Presence): string {
  return presence === "unknown"
    ? `the agent cannot see whether the provider's nodes have the label ${key}`
    : `not all of the provider's nodes have the label ${key}`;
}
