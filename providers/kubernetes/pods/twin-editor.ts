import { isDeepStrictEqual } from "node:util";
import { LRUCache } from "lru-cache";
import { Refused } from "../../../src/backend/backend.ts";
import type { SyncContext } from "../../../src/custom-resources/translate.ts";
import { hasCode, isRefusal } from "../../../src/kube/errors.ts";
import { pods } from "../../../src/kube/resources.ts";
import type { Pod } from "../../../src/kube/types.ts";
import { debugClaim, debugPatch } from "../../../src/translate/pod-changes.ts";
import { lifetimeEdits, ownerEdit, readinessEdit, twinEdits, type Edit } from "../../../src/translate/pod-edits.ts";
import type { Refusals } from "../../../src/translate/pod-status.ts";
import type { PodPatch } from "../../../src/translate/shadow-edits.ts";
import type { Live } from "../../../src/util/live.ts";
import { patchedEdit } from "../custom-resources/patched.ts";
import type { ShadowPods } from "./shadow-pods.ts";
import { shadowOwning, type TwinPods } from "./twin-pods.ts";

interface Step extends Edit {
  /** A pod whose ConfigMaps and Secrets must be there first. */
  readonly needs?: Pod;
}

/** The twin as the configured patches would have it, why they fail, or nothing if there are none. */
type Patched = Pod | Refused | undefined;

/** Passes a pod's edits on to its twin, and remembers those that the provider refuses. */
export class TwinEditor {
  readonly #twins: TwinPods;
  readonly #shadows: ShadowPods;
  readonly #syncContext: Live<SyncContext>;
  readonly #prepare: (pod: Pod) => Promise<void>;
  /** By the twin's UID. If an entry is evicted, the next edit restores it. */
  readonly #refusals = new LRUCache<string, Refusals>({ max: 1000 });

  constructor(
    twins: TwinPods,
    shadows: ShadowPods,
    syncContext: Live<SyncContext>,
    prepare: (pod: Pod) => Promise<void>,
  ) {
    this.#twins = twins;
    this.#shadows = shadows;
    this.#syncContext = syncContext;
    this.#prepare = prepare;
  }

  refusalsOf(twin: Pod): Refusals | undefined {
    return this.#refusals.get(twin.metadata.uid ?? "");
  }

  /** Throws Refused if the provider will not take some edit, after it has been given all the others. */
  async edit(pod: Pod, present: Pod): Promise<void> {
    let twin = present;
    const patched = await patchedEdit(pod, twin, this.#syncContext.value);
    const messages = new Map<string | undefined, string>();
    // Edits that went through drop out of the list. Refused ones, and any that had no effect, stay at its head.
    let passed = 0;
    let pending = this.#pending(pod, twin, patched);
    // A resize is followed by the edit that records it.
    for (let left = pending.length + 1; left > 0; left--) {
      const edit = pending[passed];
      if (!edit) break;
      try {
        if (edit.needs) await this.#prepare(edit.needs);
        twin = await this.send(twin, edit);
        pending = this.#pending(pod, twin, patched);
        if (isDeepStrictEqual(pending[passed], edit)) passed++;
      } catch (error) {
        // For a subresource that the provider does not have, the answer names no pod.
        if (hasCode(error, 404) && error.message.includes(`"${twin.metadata.name}"`)) return;
        if (!isRefusal(error) && !(error instanceof Refused)) throw error;
        passed++;
        messages.set(edit.subresource, [messages.get(edit.subresource) ?? [], error.message].flat().join("; "));
      }
    }
    const uid = twin.metadata.uid ?? "";
    if (messages.size === 0) {
      this.#refusals.delete(uid);
      if (patched instanceof Refused) throw patched;
      return;
    }
    this.#refusals.set(uid, { resize: messages.get("resize"), debug: messages.get("ephemeralcontainers") });
    throw new Refused(`the provider refused a change to the pod: ${[...messages.values()].join("; ")}`);
  }

  async isUpToDate(pod: Pod, twin: Pod): Promise<boolean> {
    const patched = await patchedEdit(pod, twin, this.#syncContext.value);
    return !(patched instanceof Refused) && this.#editsFor(pod, twin, patched).length === 0;
  }

  #editsFor(pod: Pod, twin: Pod, patched: Patched): Edit[] {
    // If the patches fail, no unpatched value is sent. The twin can still be started or given its deadline.
    const editsOf = (present: Pod): Edit[] =>
      patched instanceof Refused
        ? lifetimeEdits(pod, present)
        : twinEdits(pod, present, this.#syncContext.value, patched);
    return shadowOwning(twin) ? this.#shadows.editsFor(twin, editsOf) : editsOf(twin);
  }

  /** Sends one edit, and returns the twin as it then is. */
  async send(twin: Pod, { patch, subresource }: Edit): Promise<Pod> {
    const { cache } = this.#twins;
    const { namespace, name } = twin.metadata;
    if (shadowOwning(twin) && subresource === "resize")
      throw new Refused("a pod that runs from a ShadowPod cannot be resized");
    if (shadowOwning(twin) && !subresource) {
      await this.#shadows.patchTwin(twin, patch as PodPatch);
      return this.#twins.withSourceRecords(twin);
    }
    const patched = await cache.client.patch(pods, { namespace, name, subresource }, "strategic", patch);
    return this.#twins.withSourceRecords(cache.assume(patched));
  }

  #pending(pod: Pod, twin: Pod, patched: Patched): Step[] {
    const context = this.#syncContext.value;
    const edits = [
      ...this.#editsFor(pod, twin, patched),
      readinessEdit(pod, twin) ?? [],
      ownerEdit(twin, context),
    ].flat();
    return edits.flatMap((edit): Step[] => {
      if (edit.subresource !== "ephemeralcontainers" || patched instanceof Refused) return [edit];
      // One by one: a debug container cannot be taken back, so a refused one would block all later ones for good.
      return (pod.spec.ephemeralContainers ?? []).flatMap((container) => {
        const needs = { ...pod, spec: { ...pod.spec, ephemeralContainers: [container] } };
        const patch = debugPatch(needs, twin, context, patched);
        if (!patch) return [];
        const claim = debugClaim(twin, container.name);
        return [...(claim ? [{ patch: claim }] : []), { ...edit, patch, needs }];
      });
    });
  }
}
