import { LRUCache } from "lru-cache";
import { hasCode, isRefusal } from "../../src/kube/errors.ts";
import type { Live } from "../../src/kube/live.ts";
import { pods } from "../../src/kube/resources.ts";
import type { Pod } from "../../src/kube/types.ts";
import { Refused } from "../../src/pods/provider.ts";
import type { Peering } from "../../src/translate/peering.ts";
import { readinessEdit, twinEdits, type Edit } from "../../src/translate/pod-edits.ts";
import type { Refusals } from "../../src/translate/pod-status.ts";
import type { TwinPods } from "./twin-pods.ts";

/** Passes a pod's edits on to its twin, and remembers those that the provider refuses. */
export class TwinEditor {
  readonly #twins: TwinPods;
  readonly #peering: Live<Peering>;
  readonly #prepare: (pod: Pod) => Promise<"ready" | "later">;
  /** By the twin's UID. The next try renews an entry that is lost. */
  readonly #refusals = new LRUCache<string, Refusals>({ max: 1000 });

  constructor(twins: TwinPods, peering: Live<Peering>, prepare: (pod: Pod) => Promise<"ready" | "later">) {
    this.#twins = twins;
    this.#peering = peering;
    this.#prepare = prepare;
  }

  refusalsOf(twin: Pod): Refusals | undefined {
    return this.#refusals.get(twin.metadata.uid ?? "");
  }

  /** Throws Refused if the provider will not take some edit, after it has been given all the others. */
  async edit(pod: Pod, present: Pod): Promise<void> {
    let twin = present;
    const messages = new Map<string | undefined, string>();
    const pending = (): Edit[] => [...twinEdits(pod, twin, this.#peering.value), readinessEdit(pod, twin) ?? []].flat();
    // Edits that went through drop out of the list, and refused ones stay at its head.
    let refused = 0;
    for (let left = pending().length; left > 0; left--) {
      const edit = pending()[refused];
      if (!edit) break;
      try {
        if (edit.subresource === "ephemeralcontainers" && (await this.#prepare(pod)) === "later") {
          throw new Error("what a debug container refers to is still being copied");
        }
        twin = await this.send(twin, edit);
      } catch (error) {
        // For a subresource that the provider does not have, the answer names no pod.
        if (hasCode(error, 404) && error.message.includes(`"${twin.metadata.name}"`)) return;
        if (!isRefusal(error) && !(error instanceof Refused)) throw error;
        refused++;
        messages.set(edit.subresource, [messages.get(edit.subresource) ?? [], error.message].flat().join("; "));
      }
    }
    const uid = twin.metadata.uid ?? "";
    if (refused === 0) return void this.#refusals.delete(uid);
    this.#refusals.set(uid, { resize: messages.get("resize"), debug: messages.get("ephemeralcontainers") });
    throw new Refused(`the provider refused a change to the pod: ${[...messages.values()].join("; ")}`);
  }

  async send({ metadata: { namespace, name } }: Pod, { patch, subresource }: Edit): Promise<Pod> {
    const { cache } = this.#twins;
    return cache.offer(await cache.client.patch(pods, { namespace, name, subresource }, "strategic", patch));
  }
}
