import { recordOf } from "../api/twin-record.ts";
import type { Sweep } from "../backend/sweep.ts";
import type { Cache } from "../kube/cache.ts";
import { hasCode } from "../kube/errors.ts";
import { refOf } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import type { Pod } from "../kube/types.ts";
import type { TranslationContext } from "../translate/context.ts";
import { messageOf } from "../util/errors.ts";
import type { Live } from "../util/live.ts";
import type { Log } from "../util/log.ts";

export interface LeftoverOptions {
  /** The pods bound to this node, loaded. */
  readonly pods: Cache<Pod>;
  readonly peering: Live<TranslationContext>;
  /** Places that earlier runs have used. */
  readonly earlierPlaces: readonly string[];
  readonly sweepOf: (place: string) => Sweep;
  readonly patienceMs: number;
  readonly log: Log;
}

/** Clears out each place that has not been mapped for a while, so that no twin or Secret is forgotten there. */
export function sweepFormerPlaces({ pods, peering, earlierPlaces, sweepOf, patienceMs, log }: LeftoverOptions): void {
  let mapped = new Set(earlierPlaces);
  const unmappedAt = new Map<string, number>();

  const clear = async (place: string): Promise<"done" | "waiting"> => {
    const sweep = sweepOf(place);
    const twins = await sweep.twins();
    // A pod that knows of its twin sees to that itself.
    const known = new Set(pods.list().flatMap((pod) => (recordOf(pod)?.place === place ? [pod.metadata.uid] : [])));
    for (const twin of twins) if (!known.has(twin.podUid)) await twin.stop(1);
    if (twins.some(({ finished }) => !finished) || mapped.has(place)) return "waiting";
    await sweep.releaseCopies();
    return twins.length > 0 ? "waiting" : "done";
  };

  const queue: WorkQueue = new WorkQueue({
    name: "former namespaces",
    workers: 1,
    log,
    signal: pods.client.transport.signal,
    reconcile: async (key) => {
      const place = refOf(key).name;
      const since = unmappedAt.get(place);
      if (since === undefined) return;
      if (Date.now() < since + patienceMs) return queue.addAfter(key, since + patienceMs - Date.now());
      try {
        if ((await clear(place)) === "waiting") return queue.addAfter(key, Math.max(patienceMs, 1000));
      } catch (error) {
        if (!hasCode(error, 403)) throw error;
        log.debug({ namespace: place }, `leaving a former twin namespace as it is: ${messageOf(error)}`);
      }
      if (unmappedAt.get(place) === since) unmappedAt.delete(place);
    },
  });

  peering.follow(({ namespaces }) => {
    const now = new Set(namespaces.values());
    for (const place of now) unmappedAt.delete(place);
    for (const place of mapped) {
      if (now.has(place)) continue;
      unmappedAt.set(place, Date.now());
      queue.add(`/${place}`);
    }
    mapped = now;
  });
}
