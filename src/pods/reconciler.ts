import type { Twin } from "../backend/backend.ts";
import { keyOf, type NamespacedRef } from "../kube/objects.ts";
import type { Pod } from "../kube/types.ts";
import type { Log } from "../util/log.ts";
import { cleanUpName, PodExecutor } from "./executor.ts";
import type { PodMemory } from "./planner/types.ts";
import type { PodEnvironment, PodOptions } from "./snapshot.ts";

/** Reconciles pods by name, and holds what the agent remembers of each. */
export class PodReconciler {
  readonly #env: PodEnvironment;
  readonly #memories = new Map<string, PodMemory>();

  constructor(options: PodOptions & Partial<Pick<PodEnvironment, "now">>) {
    this.#env = { now: () => Date.now(), ...options, lastScheduled: { at: 0, seenAt: 0 } };
    // An earlier run of the agent may have created twins for these pods, and ended before it recorded them.
    for (const pod of options.pods.list()) this.#memoryOf(pod).searchIn = {};
  }

  /** Keeps the last state of a twin that has gone, since no cache shows it any more. */
  noteDeparted(ref: NamespacedRef, twin: Twin): void {
    const pod = this.#env.pods.get(ref);
    if (pod?.metadata.uid === twin.podUid) this.#memoryOf(pod).departed = twin;
  }

  /** `requeueAt` is called even if the reconcile fails, since a deadline or a token's expiry may come before the retry. */
  async reconcile(ref: NamespacedRef, log: Log, requeueAt: (time: number) => void): Promise<void> {
    const pod = this.#env.pods.get(ref);
    if (!pod) {
      this.#memories.delete(keyOf(ref));
      return requeueAt((await cleanUpName(this.#env, ref, log)) ?? Infinity);
    }
    const executor = new PodExecutor(this.#env, pod, this.#memoryOf(pod), log);
    await executor.run().finally(() => requeueAt(executor.requeueAt));
  }

  #memoryOf({ metadata }: Pod): PodMemory {
    const known = this.#memories.get(keyOf(metadata));
    const memory = known && known.uid === metadata.uid ? known : { uid: metadata.uid, seenAt: this.#env.now() };
    this.#memories.set(keyOf(metadata), memory);
    return memory;
  }
}
