import type { NamespaceMap, TwinNamespace } from "../../api/namespace-map.ts";
import { deleteDataKey, finalizers } from "../../api/peering-names.ts";
import type { Cache } from "../../kube/cache.ts";
import { isRefusal } from "../../kube/errors.ts";
import { setFinalizer, setStatus } from "../../kube/status.ts";
import type { StringMap } from "../../kube/types.ts";
import { messageOf } from "../../util/errors.ts";
import { entryIn } from "./status.ts";

/** Why a twin cannot be made, for the consumer's eyes. */
export class NoTwin extends Error {}

/** An earlier twin of the same name is on its way out, which is no failure. */
export class StillDeleting extends NoTwin {
  constructor(name: string) {
    super(`the provider is still deleting an earlier namespace ${name}`);
  }
}

/** Where twins are made: by the provider's controller, or by the consumer's with a credential. */
export interface Ground {
  /** Twins in use, whether or not the map's status knows of them. By home namespace. */
  readonly found: StringMap;
  /** Former twins that hold data, each with its home namespace. */
  readonly kept: StringMap;
  make(home: string, twin: string): Promise<void>;
  remove(home: string, twin: string, deletesData: boolean): Promise<"going" | "gone" | "kept">;
}

/** Brings the twins in line with the map, and says in its status how they are. Returns whether any is unsettled. */
export async function syncTwins(
  maps: Cache<NamespaceMap>,
  listed: NamespaceMap,
  ground: Ground,
  refusal?: string,
): Promise<boolean> {
  const map = await setFinalizer(maps, listed, finalizers.map, true);
  const { metadata, spec, status } = map;
  const desired = metadata.deletionTimestamp ? {} : (spec?.desiredMapping ?? {});
  const kept = new Map(Object.entries(ground.kept));
  const failures: unknown[] = [];
  let isClearing = false;

  const remove = (home: string, twin: string): ReturnType<Ground["remove"]> =>
    ground.remove(home, twin, metadata.annotations?.[deleteDataKey(home)] === "true");
  const reconsider = async ([twin, home]: [string, string]): Promise<void> => {
    if (entryIn(desired, home) === twin && !refusal) return;
    const outcome = await remove(home, twin);
    if (outcome === "gone") kept.delete(twin);
    isClearing ||= outcome === "going";
  };
  const settle = async (home: string): Promise<TwinNamespace | undefined> => {
    const [wanted, before] = [entryIn(desired, home), entryIn(status?.currentMapping, home)];
    const present = entryIn(ground.found, home) ?? before?.remoteNamespace;
    try {
      if (present && (present !== wanted || refusal)) {
        const outcome = await remove(home, present);
        if (outcome === "going") return { remoteNamespace: present, phase: "Terminating", message: refusal };
        if (outcome === "kept") kept.set(present, home);
      }
      if (wanted === undefined) return undefined;
      if (refusal) throw new NoTwin(refusal);
      await ground.make(home, wanted);
      kept.delete(wanted);
      return { remoteNamespace: wanted, phase: "Accepted" };
    } catch (error) {
      if (!(error instanceof NoTwin)) failures.push(error);
      const message = messageOf(error);
      if (wanted === undefined) return { remoteNamespace: present, phase: "Terminating", message };
      if (error instanceof StillDeleting) return { remoteNamespace: wanted, phase: "Terminating", message };
      // A passing fault does not take a twin away from its pods.
      const wasAccepted = before?.phase === "Accepted";
      if (!(error instanceof NoTwin) && wasAccepted && before.remoteNamespace === wanted) return before;
      const isVerdict = error instanceof NoTwin || isRefusal(error);
      const phase = isVerdict ? "CreationLoopBackOff" : wasAccepted ? undefined : before?.phase;
      return { remoteNamespace: wanted, phase, message };
    }
  };

  await Promise.all([...kept].map((each) => reconsider(each).catch((error: unknown) => failures.push(error))));
  const homes = Object.keys({ ...desired, ...status?.currentMapping, ...ground.found });
  const entries = (await Promise.all(homes.map(async (home) => [home, await settle(home)] as const))).flatMap(
    ([home, entry]) => (entry ? [[home, entry] as const] : []),
  );
  // The spec may have moved on meanwhile, and that does not make this status wrong.
  const latest = maps.get(metadata);
  if (!latest || latest.metadata.uid !== metadata.uid) return false;
  const written = await setStatus(maps, latest, {
    currentMapping: Object.fromEntries(entries),
    ...(kept.size > 0 && { keptForData: Object.fromEntries(kept) }),
  });
  if (metadata.deletionTimestamp && entries.length === 0) await setFinalizer(maps, written, finalizers.map, false);
  if (failures.length > 0) throw failures[0] as Error;
  return isClearing || entries.some(([, { phase }]) => phase !== "Accepted");
}
