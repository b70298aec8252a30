import { recordOf } from "../api/twin-record.ts";
import type { Sweep } from "../backend/sweep.ts";
import type { Cache } from "../kube/cache.ts";
import { startController } from "../kube/controller.ts";
import { hasCode } from "../kube/errors.ts";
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

  /** Returns whether the namespace is empty. */
  const clear = async (namespace: string): Promise<boolean> => {
    const sweep = sweepOf(namespace);
    const twins = await sweep.twins();
    // The pod controller stops the twins that pods have on record.
    const known = new Set(
      pods.list().flatMap((pod) => (recordOf(pod)?.twinNamespace === namespace ? [pod.metadata.uid] : [])),
    );
    for (const twin of twins) if (!known.has(twin.podUid)) await twin.stop(1);
    if (twins.some(({ finished }) => !finished) || mapped.has(namespace)) return false;
    await sweep.releaseCopies();
    return twins.length === 0;
  };

  const controller = startController(
    { client: pods.client, log },
    {
      name: "former namespaces",
      workers: 1,
      async reconcile({ name: namespace }) {
        if (mapped.has(namespace)) return undefined;
        const dueAt = handover.targetDueAt(namespace);
        if (Date.now() < dueAt) return dueAt;
        try {
          // No watch covers an unmapped namespace, so it is listed again until it is empty.
          return (await clear(namespace)) ? undefined : Date.now() + Math.max(patienceMs, 1000);
        } catch (error) {
          if (!hasCode(error, 403)) throw error;
          return log.debug({ namespace }, `leaving a former twin namespace as it is: ${messageOf(error)}`);
        }
      },
    },
  );
  translation.follow(({ mapping }) => {
    const before = mapped;
    mapped = new Set(mapping.targetNamespaces);
    for (const name of before) if (!mapped.has(name)) controller.enqueue({ name });
  });
}
