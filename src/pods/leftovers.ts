import { recordOf } from "../api/twin-record.ts";
import type { Sweep, SweepFilter, SweptTwin } from "../backend/sweep.ts";
import type { Cache } from "../kube/cache.ts";
import { startController, type RequeueAt } from "../kube/controller.ts";
import { hasCode } from "../kube/errors.ts";
import { isFinished } from "../kube/pods.ts";
import type { Pod } from "../kube/types.ts";
import type { Handover } from "../mapping/handover.ts";
import { isStray, recordedSource } from "../mapping/ownership.ts";
import type { TranslationContext } from "../translate/context.ts";
import { messageOf } from "../util/errors.ts";
import type { Live } from "../util/live.ts";
import type { Log } from "../util/log.ts";

export interface LeftoverOptions {
  /** The pods bound to this node, loaded. */
  readonly pods: Cache<Pod>;
  readonly translation: Live<TranslationContext>;
  readonly handover: Handover;
  /** The twin namespaces that earlier runs have used, and those of them that the last run shared. */
  readonly earlierNamespaces: readonly string[];
  readonly sharedEarlier: readonly string[];
  readonly sweepOf: (twinNamespace: string, only?: SweepFilter) => Sweep;
  readonly patienceMs: number;
  readonly log: Log;
}

/**
 * Takes back what has been unmapped for a while, so that no twin or Secret is forgotten on the provider: all of a former
 * twin namespace, and in a shared one what came from a namespace that has left it.
 */
export function sweepLeftovers(options: LeftoverOptions): void {
  const { pods, translation, handover, sweepOf, patienceMs, log } = options;
  const isMapped = (twinNamespace: string): boolean =>
    translation.value.mapping.sourceNamespacesOf(twinNamespace).length > 0;
  // No watch reports on what is not mapped, so it is listed again until it is gone.
  const again = (): number => Date.now() + Math.max(patienceMs, 1000);

  /** Leaves out the twins that `keepers` have on record, which are the pod controller's to stop. */
  const stopUnrecorded = async (twinNamespace: string, twins: readonly SweptTwin[], keepers: Pod[]): Promise<void> => {
    const known = new Set(
      keepers.flatMap((pod) => (recordOf(pod)?.twinNamespace === twinNamespace ? [pod.metadata.uid] : [])),
    );
    for (const twin of twins) if (!known.has(twin.podUid)) await twin.stop(1);
  };

  const clearAll = async (twinNamespace: string): Promise<RequeueAt> => {
    const dueAt = handover.targetDueAt(twinNamespace);
    if (Date.now() < dueAt) return dueAt;
    const sweep = sweepOf(twinNamespace);
    const twins = await sweep.twins();
    await stopUnrecorded(twinNamespace, twins, pods.list());
    if (twins.some(({ finished }) => !finished) || isMapped(twinNamespace)) return again();
    await sweep.releaseCopies();
    return twins.length > 0 ? again() : undefined;
  };

  const clearStrays = async (twinNamespace: string): Promise<RequeueAt> => {
    let nextAt = Infinity;
    const isDue: SweepFilter = (object) => {
      if (!isStray(object, translation.value.mapping)) return false;
      const dueAt = handover.sourceDueAt(recordedSource(object).namespace);
      if (Date.now() < dueAt) nextAt = Math.min(nextAt, dueAt);
      return Date.now() >= dueAt;
    };
    const twins = await sweepOf(twinNamespace, (object) => isStray(object, translation.value.mapping)).twins();
    await stopUnrecorded(
      twinNamespace,
      twins.filter(({ podNamespace = "" }) => Date.now() >= handover.sourceDueAt(podNamespace)),
      // The pod controller keeps a finished pod's twin, and no deletion of the namespace will take it from here.
      pods.list().filter(({ status }) => !isFinished(status)),
    );
    const inUse = new Set(twins.flatMap(({ finished, podNamespace }) => (finished ? [] : [podNamespace])));
    await sweepOf(twinNamespace, (copy) => isDue(copy) && !inUse.has(recordedSource(copy).namespace)).releaseCopies();
    return Math.min(nextAt, twins.length > 0 ? again() : Infinity);
  };

  /** Twin namespaces that are or were shared. In any other, the copies of a former namespace give way to the new one's. */
  const shared = new Set(options.sharedEarlier);
  const controller = startController(
    { client: pods.client, log },
    {
      name: "former namespaces",
      workers: 1,
      async reconcile({ name: namespace }) {
        try {
          if (isMapped(namespace)) return shared.has(namespace) ? await clearStrays(namespace) : undefined;
          return await clearAll(namespace);
        } catch (error) {
          if (!hasCode(error, 403)) throw error;
          return log.debug({ namespace }, `leaving a former twin namespace as it is: ${messageOf(error)}`);
        }
      },
    },
  );

  let before = translation.value.mapping;
  for (const name of before.sharing?.keys() ?? []) shared.add(name);
  for (const name of new Set([...options.earlierNamespaces, ...shared]))
    if (!isMapped(name) || shared.has(name)) controller.enqueueAt({ name }, handover.targetDueAt(name));
  translation.follow(({ mapping }) => {
    for (const name of mapping.sharing?.keys() ?? []) shared.add(name);
    for (const source of mapping.changedSince(before)) {
      const name = before.twinNamespace(source);
      if (name !== undefined) controller.enqueueAt({ name }, handover.sourceDueAt(source));
    }
    before = mapping;
  });
}
