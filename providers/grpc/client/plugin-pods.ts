import type { Stopping } from "../../../src/backend/backend.ts";
import type { FilledFile } from "../../../src/backend/projected-volumes.ts";
import { keyOf, type NamespacedRef } from "../../../src/kube/objects.ts";
import type { PodStatus } from "../../../src/kube/types.ts";
import type { PodRef } from "../protocol/messages.ts";
import type { ReferencedObjects } from "./pod-references.ts";

/** All that the agent knows of one pod on the plug-in. */
export interface PluginPod {
  readonly ref: PodRef;
  /** Undefined until the plug-in has reported the pod. */
  status?: PodStatus;
  /** Known only if this process has asked the pod to stop. After a restart of either side, it asks again. */
  stopping?: Stopping | undefined;
  sent?: Sent | undefined;
  /** A call that has not ended, or one that has failed in the background. */
  call?: { readonly kind: CallKind; failure?: { readonly error: unknown } } | undefined;
}

export type ReportedPod = PluginPod & { status: PodStatus };
type CallKind = "ensure" | "delete";

/** The last EnsurePod that the plug-in has accepted. If this is lost, the call is only repeated. */
export interface Sent {
  readonly at: number;
  readonly epoch: number;
  /** Covers what is known without reading the pod's ConfigMaps and Secrets. */
  readonly inputsHash: string;
  readonly requestHash: string;
  readonly generation: number | undefined;
  /** Of the resources that the pod was created with. */
  readonly resourcesHash: string;
  files: readonly FilledFile[];
  /** Sent again if they cannot be read any more. */
  readonly objects: ReferencedObjects;
  /** When to try again to read what could not be read. */
  readonly retryAt: number;
}

/** A call that takes longer continues in the background, so that pods whose calls hang do not use up the workers. */
const slowCallMs = 1000;

export const isReported = (pod: PluginPod | undefined): pod is ReportedPod => !!pod?.status;

/** One record for each pod UID, from the first call for the pod until the plug-in reports its removal. */
export class PluginPods {
  /** By name, then UID: a plug-in may hold two pods of one name. */
  readonly #byName = new Map<string, Map<string, PluginPod>>();

  get(ref: PodRef): PluginPod | undefined {
    return this.#byName.get(keyOf(ref))?.get(ref.uid);
  }

  getOrAdd(ref: PodRef): PluginPod {
    const byUid = this.#byName.get(keyOf(ref)) ?? new Map<string, PluginPod>();
    const pod = byUid.get(ref.uid) ?? { ref };
    this.#byName.set(keyOf(ref), byUid.set(ref.uid, pod));
    return pod;
  }

  /** The pods that the plug-in has reported: all of them, or those of one name. */
  reported(name?: NamespacedRef): ReportedPod[] {
    const groups = name ? [this.#byName.get(keyOf(name))] : [...this.#byName.values()];
    return groups.flatMap((byUid) => [...(byUid?.values() ?? [])].filter(isReported));
  }

  remove(ref: PodRef): void {
    const byUid = this.#byName.get(keyOf(ref));
    byUid?.delete(ref.uid);
    if (byUid?.size === 0) this.#byName.delete(keyOf(ref));
  }

  /** For a pod that is gone from the consumer. Only what the plug-in has reported of it stays. */
  forgetCalls(ref: PodRef): void {
    const pod = this.get(ref);
    if (isReported(pod)) pod.sent = pod.call = undefined;
    else this.remove(ref);
  }

  isEnsuring(ref: PodRef): boolean {
    const { call } = this.get(ref) ?? {};
    return call?.kind === "ensure" && !call.failure;
  }

  /**
   * Runs `work`, unless the pod has a call under way. Calls `wake` if the work returns true, and when slow work ends.
   * If slow work fails, the next call of its kind throws that failure.
   */
  async call(ref: PodRef, kind: CallKind, work: () => Promise<boolean | undefined>, wake: () => void): Promise<void> {
    const pod = this.getOrAdd(ref);
    const earlier = pod.call;
    if (earlier && !earlier.failure) return;
    const call: PluginPod["call"] = (pod.call = { kind });
    const end = (): void => {
      if (this.get(ref)?.call !== call) return;
      pod.call = undefined;
      if (!pod.status && !pod.sent) this.remove(ref);
    };
    const outcome = earlier?.failure && earlier.kind === kind ? Promise.reject(earlier.failure.error) : work();

    let isSlow = false;
    const ended = outcome.then(
      (hasChanged) => {
        end();
        if (hasChanged || isSlow) wake();
      },
      (error: unknown) => {
        call.failure = { error };
        if (isSlow) return wake();
        end();
        throw error;
      },
    );
    await new Promise<void>((resolve, reject) => {
      const timer = setTimeout(() => {
        isSlow = true;
        resolve();
      }, slowCallMs);
      void ended.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
}
