import { LRUCache } from "lru-cache";
import { closedTaint } from "../api/names.ts";
import { controllerOf } from "../kube/pods.ts";
import { conditionOf } from "../kube/status.ts";
import { tolerates } from "../kube/taints.ts";
import type { Pod } from "../kube/types.ts";
import type { Arrival, Shortage } from "./planner/types.ts";

export interface HandBackOptions {
  /** `--unschedulable-timeout`. With 0, only a pod that overfills the pools is handed back. */
  readonly timeoutMs: number;
  readonly nodeNames: () => readonly string[];
  /** Closes a node for a few seconds, and returns whether its Node shows that. */
  readonly closeNode: (name: string) => boolean;
}

const hourMs = 3_600_000;
/** Time for the pools' Nodes to show that they are full, so that no replacement is sent to them. */
const overfillMs = 2000;
/** A replacement that the scheduler has left for this long has waited for the node to open. */
const waitedMs = 5000;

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

  /** How long the pod may lack room before it is handed back. It is Infinity for one that stays. */
  patienceFor(pod: Pod, { rounds, namesNode, cameBack }: Arrival, { scope }: Shortage): number {
    const { timeoutMs } = this.#options;
    const kind = controllerOf(pod)?.kind;
    // The replacement of such a pod would come straight back, or there would be none.
    if (!kind || kind === "DaemonSet" || kind === "Node" || namesNode) return Infinity;
    if (scope === "pools") return Math.min(overfillMs * 2 ** rounds, hourMs);
    if (timeoutMs === 0 || tolerates(pod.spec.tolerations, closedTaint)) return Infinity;
    return Math.max(timeoutMs, cameBack ? hourMs : Math.min(timeoutMs * 2 ** rounds, hourMs));
  }

  /** Closes the nodes that the pod's replacement must avoid, and returns whether all of them show that. */
  closeFor(pod: Pod, scope: Shortage["scope"]): boolean {
    const { nodeNames, closeNode } = this.#options;
    if (scope === "pools") return true;
    const failed = this.#roundsOf(pod);
    const toClose = nodeNames().filter((name) => scope === "quota" || name === pod.spec.nodeName || failed?.has(name));
    return toClose.map(closeNode).every(Boolean);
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
