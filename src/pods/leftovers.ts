import { recordOf } from "../api/twin-record.ts";
import type { Sweep } from "../backend/sweep.ts";
import type { Cache } from "../kube/cache.ts";
import { hasCode } from "../kube/errors.ts";
import { refOf } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import type { Pod } from "../kube/types.ts";
import type { Handover } from "../mapping/handover.ts";
import type { TranslationContext } from "../translate/context.ts";
import { messageOf } from "../util/errors.ts";
import type { Live } from "../util/live.ts";
import type { Log } from "../util/log.ts";

export interface LeftoverOptions {
  /** The pods bound to this node, loaded. */
  readonly pods: Cache<Pod>;
  readonly translation: Live<TranslationContext>;
  readonly handover: Handover;
  /** The twin namespaces that earlier runs have used. */
  readonly earlierNamespaces: readonly string[];
  readonly sweepOf: (twinNamespace: string) => Sweep;
  readonly patienceMs: number;
  readonly log: Log;
}

/** Empties each twin namespace that has been unmapped for a while, so that no twin or Secret is forgotten there. */
export function sweepFormerNamespaces(options: LeftoverOptions): void {
  const { pods, translation, handover, sweepOf, patienceMs, log } = options;
  let mapped = new Set(options.earlierNamespaces);

  const clear = async (namespace: string): Promise<"done" | "waiting"> => {
    const sweep = sweepOf(namespace);
    const twins = await sweep.twins();
    // The pod controller stops the twins that pods have on record.
    const known = new Set(
      pods.list().flatMap((pod) => (recordOf(pod)?.twinNamespace === namespace ? [pod.metadata.uid] : [])),
    );
    for (const twin of twins) if (!known.has(twin.podUid)) await twin.stop(1);
    if (twins.some(({ finished }) => !finished) || mapped.has(namespace)) return "waiting";
    await sweep.releaseCopies();
    return twins.length > 0 ? "waiting" : "done";
  };

  const queue: WorkQueue = new WorkQueue({
    name: "former namespaces",
    workers: 1,
    log,
    signal: pods.client.transport.signal,
    reconcile: async (key) => {
      const namespace = refOf(key).name;
      if (mapped.has(namespace)) return;
      const waitMs = handover.targetDueAt(namespace) - Date.now();
      if (waitMs > 0) return queue.addAfter(key, waitMs);
      try {
        if ((await clear(namespace)) === "waiting") queue.addAfter(key, Math.max(patienceMs, 1000));
      } catch (error) {
        if (!hasCode(error, 403)) throw error;
        log.debug({ namespace }, `leaving a former twin namespace as it is: ${messageOf(error)}`);
      }
    },
  });

  translation.follow(({ mapping }) => {
    const before = mapped;
    mapped = new Set(mapping.targetNamespaces);
    for (const namespace of before) if (!mapped.has(namespace)) queue.add(`/${namespace}`);
  });
}
