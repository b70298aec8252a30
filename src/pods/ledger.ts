import { expectsTwin } from "../api/twin-record.ts";
import { excess, negated, podRequests, spelled, total, type Amounts } from "../kube/amounts.ts";
import type { Cache } from "../kube/cache.ts";
import { isFinished } from "../kube/pods.ts";
import type { Pod } from "../kube/types.ts";
import { staysHome } from "../translate/pod-checks.ts";
import type { Shortage } from "./planner/types.ts";

interface Entry {
  readonly node: string;
  readonly namespace: string;
  readonly cost: Amounts;
  /**
   * "recorded" counts as admitted for as long as the pod says that it has a twin, which its team could have made up.
   * "overShare" waits for its own namespace's pods, and so takes nothing from any other.
   */
  readonly state: "bound" | "recorded" | "admitted" | "overShare";
}

/** The most that admitted pods may request. */
export interface Limits {
  /** On all the agent's nodes together. */
  readonly pools?: Amounts | undefined;
  /** In the pod's namespace. */
  readonly share?: Amounts | undefined;
}

const nothing: Amounts = new Map();

/**
 * Adds up what the pods of an agent's nodes request, and decides which get room. The scheduler fills each node by
 * itself, so in a burst several pools can be given the same room, and it knows nothing of a namespace's share.
 */
export class PodLedger {
  readonly #entries = new Map<string | undefined, Entry>();
  readonly #byNode = new Map<string, Amounts>();
  readonly #overShareByNode = new Map<string, Amounts>();
  readonly #admittedByNamespace = new Map<string, Amounts>();
  readonly #onChange: () => void;
  #bound = nothing;
  #admitted = nothing;

  constructor(pods: Pick<Cache<Pod>, "list" | "onChange">, onChange: () => void) {
    this.#onChange = onChange;
    for (const pod of pods.list()) this.#note(pod);
    pods.onChange(({ object, previous, removed }) => {
      if (previous && (removed || previous.metadata.uid !== object.metadata.uid)) this.#set(previous, undefined);
      if (!removed) this.#note(object);
    });
  }

  /** What the pods on all other nodes request. */
  elsewhere(node: string): Amounts {
    return total(this.#bound, negated(this.#byNode.get(node) ?? nothing));
  }

  /** What this node's pods request that wait for their namespace's share. */
  overShare(node: string): Amounts {
    return this.#overShareByNode.get(node) ?? nothing;
  }

  /** Counts the pod against the limits from now on, or says why it does not fit. A pod that has a twin is past that. */
  admit(pod: Pod, limits: Limits, hasTwin: boolean): Shortage | undefined {
    const entry = this.#entries.get(pod.metadata.uid);
    if (!entry || entry.state === "admitted") return undefined;
    if (entry.state === "recorded" && !hasTwin && expectsTwin(pod)) return undefined;
    if (entry.state === "recorded") this.#set(pod, { ...entry, state: "bound" });
    const shortage = hasTwin ? undefined : this.#shortage(entry, limits);
    const state = shortage ? (shortage.scope === "share" ? "overShare" : "bound") : "admitted";
    if (state !== entry.state) this.#set(pod, { ...entry, state });
    return shortage;
  }

  #shortage({ namespace, cost }: Entry, { pools, share }: Limits): Shortage | undefined {
    const exceeded = (used: Amounts, most: Amounts = nothing): string | undefined => {
      const name = [...excess(total(used, cost), most).keys()].find((each) => most.has(each) && cost.get(each));
      return name && `${name}=${spelled(name, most.get(name) ?? 0n)}`;
    };
    const ofShare = exceeded(this.#admittedByNamespace.get(namespace) ?? nothing, share);
    if (ofShare)
      return {
        scope: "share",
        message: `it would take namespace ${namespace} over its share of the node, ${ofShare}, which --namespace-shares sets`,
      };
    const ofPools = exceeded(this.#admitted, pools);
    if (!ofPools) return undefined;
    return { scope: "pools", message: `the pools share ${ofPools} on the provider, and other pods have taken it` };
  }

  #note(pod: Pod): void {
    if (isFinished(pod.status) || staysHome(pod)) return this.#set(pod, undefined);
    const { uid, namespace = "" } = pod.metadata;
    const before = this.#entries.get(uid)?.state ?? "bound";
    const state = before !== "admitted" && expectsTwin(pod) ? "recorded" : before;
    this.#set(pod, { node: pod.spec.nodeName ?? "", namespace, cost: podRequests(pod.spec).set("pods", 1000n), state });
  }

  #set({ metadata: { uid } }: Pod, entry: Entry | undefined): void {
    const before = this.#entries.get(uid);
    if (before) this.#add(before, negated(before.cost));
    if (entry) this.#add(entry, entry.cost);
    if (entry) this.#entries.set(uid, entry);
    else this.#entries.delete(uid);
    if (before ?? entry) this.#onChange();
  }

  #add({ node, namespace, state }: Entry, amounts: Amounts): void {
    if (state === "overShare") return addTo(this.#overShareByNode, node, amounts);
    addTo(this.#byNode, node, amounts);
    this.#bound = total(this.#bound, amounts);
    if (state === "bound") return;
    addTo(this.#admittedByNamespace, namespace, amounts);
    this.#admitted = total(this.#admitted, amounts);
  }
}

function addTo(sums: Map<string, Amounts>, key: string, amounts: Amounts): void {
  const sum = total(sums.get(key) ?? nothing, amounts);
  if (sum.get("pods")) sums.set(key, sum);
  else sums.delete(key);
}
