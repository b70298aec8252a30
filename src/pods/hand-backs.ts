import { LRUCache } from "lru-cache";
import { closedMs, closedTaint } from "../api/names.ts";
import { controllerOf } from "../kube/pods.ts";
import { conditionOf } from "../kube/status.ts";
import { tolerates } from "../kube/taints.ts";
import type { Pod } from "../kube/types.ts";
import type { Arrival, Patience, Shortage } from "./planner/types.ts";

export interface HandBackOptions {
  /** `--unschedulable-timeout`. With 0, only a pod that overfills the pools is handed back. */
  readonly timeoutMs: number;
  readonly nodeNames: () => readonly string[];
  /** Closes each node for the given time. Returns when to ask again, or undefined once all their Nodes have the taint. */
  readonly closeNodes: (durations: ReadonlyMap<string, number>) => number | undefined;
}

const hourMs = 3_600_000;
/** Time for the pools' Nodes to show that they are full, so that no replacement is sent to them. */
const overfillMs = 2000;
/** A replacement that the scheduler has left for this long has waited for the node to open. */
const waitedMs = 5000;
/** The agent's other nodes close for this long, so that a replacement comes home before it tries pool after pool. */
const homeFirstMs = 3000;

/** Decides how long a pod may lack room. It remembers the controllers whose pods were handed back, to avoid a loop. */
export class HandBacks {
  readonly #options: HandBackOptions;
  /** By the controller's UID: how often in a row its pods have been handed back from each node. */
  readonly #rounds = new LRUCache<string, Map<string, number>>({ max: 1000, ttl: 3 * hourMs });

  constructor(options: HandBackOptions) {
    this.#options = options;
  }

  /** To be called when the agent first sees the pod, since the agent adds a missing PodScheduled condition itself. */
  arrivalOf(pod: Pod): Arrival {
    const scheduled = conditionOf(pod.status?.conditions, "PodScheduled");
    const rounds = this.#roundsOf(pod)?.get(pod.spec.nodeName ?? "") ?? 0;
    const queuedMs = Date.parse(scheduled?.lastTransitionTime ?? "") - Date.parse(pod.metadata.creationTimestamp ?? "");
    return { rounds, namesNode: !scheduled, cameBack: rounds > 0 && queuedMs >= waitedMs };
  }

  patienceFor(pod: Pod, arrival: Arrival, { scope }: Shortage): Patience {
    const { timeoutMs } = this.#options;
    if (timeoutMs === 0 && scope !== "pools") return { ms: Infinity };
    const whyStays = whyNoReplacement(pod, arrival, scope);
    if (whyStays) return { ms: Infinity, note: `The pod is not handed back, because it ${whyStays}` };
    const { rounds, cameBack } = arrival;
    if (scope === "pools") return { ms: Math.min(overfillMs * 2 ** rounds, hourMs) };
    const ms = Math.max(timeoutMs, cameBack ? hourMs : Math.min(timeoutMs * 2 ** rounds, hourMs));
    if (ms === timeoutMs) return { ms };
    const why = cameBack ? "no other node has taken it" : "its controller's last pods were handed back from this node";
    return { ms, note: `The pod is handed back only after ${Math.round(ms / 1000)}s, because ${why}` };
  }

  /** Closes the nodes that the pod's replacement must avoid. Returns when to ask again, or undefined once they are closed. */
  closeFor(pod: Pod, scope: Shortage["scope"]): number | undefined {
    const { nodeNames, closeNodes } = this.#options;
    if (!closesNodes(scope)) return undefined;
    const failed = this.#roundsOf(pod);
    const isFull = (name: string): boolean => scope === "quota" || name === pod.spec.nodeName || !!failed?.has(name);
    return closeNodes(new Map(nodeNames().map((name) => [name, isFull(name) ? closedMs : homeFirstMs])));
  }

  noteHandedBack(pod: Pod, { rounds }: Arrival): void {
    const byNode = this.#roundsOf(pod) ?? new Map<string, number>();
    const node = pod.spec.nodeName ?? "";
    this.#rounds.set(controllerOf(pod)?.uid ?? "", byNode.set(node, Math.max(rounds + 1, byNode.get(node) ?? 0)));
  }

  /** There is room for this controller's pods again. */
  noteStarted(pod: Pod): void {
    this.#roundsOf(pod)?.delete(pod.spec.nodeName ?? "");
  }

  #roundsOf(pod: Pod): Map<string, number> | undefined {
    return this.#rounds.get(controllerOf(pod)?.uid ?? "");
  }
}

/** Full pools show that by themselves, and one namespace's lack of room must not close a node to the others. */
function closesNodes(scope: Shortage["scope"]): boolean {
  return scope === "node" || scope === "quota";
}

/** Why the pod would get no replacement, or one that comes straight back. */
function whyNoReplacement(pod: Pod, { namesNode }: Arrival, scope: Shortage["scope"]): string | undefined {
  const kind = controllerOf(pod)?.kind;
  if (!kind || kind === "Node") return "has no controller";
  if (kind === "DaemonSet" || namesNode) return "is meant for this very node";
  const ignoresClosure = closesNodes(scope) && tolerates(pod.spec.tolerations, closedTaint);
  return ignoresClosure ? `tolerates the taint ${closedTaint.key}` : undefined;
}
