import { expectsTwin } from "../api/twin-record.ts";
import { amountsOf, excess, negated, podRequests, spelled, total, type Amounts } from "../kube/amounts.ts";
import type { Cache } from "../kube/cache.ts";
import { isFinished } from "../kube/pods.ts";
import type { Pod, StringMap } from "../kube/types.ts";
import { staysHome } from "../translate/pod-checks.ts";

interface Entry {
  readonly node: string;
  readonly cost: Amounts;
  readonly isAdmitted: boolean;
}

const nothing: Amounts = new Map();

/**
 * Adds up what the pods of an agent's nodes request. The scheduler fills each node by itself, so in a burst several
 * pools can be given the same room. This decides which of those pods get it.
 */
export class PodLedger {
  readonly #entries = new Map<string | undefined, Entry>();
  readonly #byNode = new Map<string, Amounts>();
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

  /** Counts the pod against the limits from now on, or says why it does not fit. A pod that has a twin is past that. */
  admit(pod: Pod, limits: StringMap, hasTwin: boolean): string | undefined {
    const entry = this.#entries.get(pod.metadata.uid);
    if (!entry || entry.isAdmitted) return undefined;
    const most = amountsOf(limits);
    const over = excess(total(this.#admitted, entry.cost), most);
    const name = [...over.keys()].find((each) => most.has(each) && entry.cost.get(each));
    if (name && !hasTwin)
      return `the pools share ${name}=${spelled(name, most.get(name) ?? 0n)} on the provider, and other pods have taken it`;
    this.#set(pod, { ...entry, isAdmitted: true });
    return undefined;
  }

  #note(pod: Pod): void {
    if (isFinished(pod.status) || staysHome(pod)) return this.#set(pod, undefined);
    const isAdmitted = !!this.#entries.get(pod.metadata.uid)?.isAdmitted || expectsTwin(pod);
    this.#set(pod, { node: pod.spec.nodeName ?? "", cost: podRequests(pod.spec).set("pods", 1000n), isAdmitted });
  }

  #set({ metadata: { uid } }: Pod, entry: Entry | undefined): void {
    const before = this.#entries.get(uid);
    if (before) this.#add(before, negated(before.cost));
    if (entry) this.#add(entry, entry.cost);
    if (entry) this.#entries.set(uid, entry);
    else this.#entries.delete(uid);
    if (before ?? entry) this.#onChange();
  }

  #add({ node, isAdmitted }: Entry, amounts: Amounts): void {
    this.#byNode.set(node, total(this.#byNode.get(node) ?? nothing, amounts));
    this.#bound = total(this.#bound, amounts);
    if (isAdmitted) this.#admitted = total(this.#admitted, amounts);
  }
}
