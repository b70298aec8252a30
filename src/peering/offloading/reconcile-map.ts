import type { NamespaceMap, TwinNamespace } from "../../api/namespace-map.ts";
import { deleteDataKey, finalizers } from "../../api/peering-names.ts";
import type { Cache } from "../../kube/cache.ts";
import { isRefusal } from "../../kube/errors.ts";
import { setFinalizer, setStatus } from "../../kube/status.ts";
import type { StringMap } from "../../kube/types.ts";
import { messageOf } from "../../util/errors.ts";
import { entryIn } from "./status.ts";

/** A twin namespace cannot be created. The message is shown to the consumer. */
export class NamespaceRefused extends Error {}

/** An earlier namespace of the same name is still terminating, which is no failure. */
export class StillDeleting extends NamespaceRefused {
  constructor(name: string) {
    super(`the provider is still deleting an earlier namespace ${name}`);
  }
}

/** One map's twin namespaces, as the provider's controller manages them, or the consumer's with a kubeconfig. */
export interface TwinNamespaces {
  /** Twins in use, whether or not the map's status knows of them. By home namespace. */
  readonly found: StringMap;
  /** Former twins that hold data, each with its home namespace. */
  readonly kept: StringMap;
  ensure(home: string, twin: string): Promise<void>;
  remove(home: string, twin: string, deletesData: boolean): Promise<"terminating" | "gone" | "kept">;
}

/** Creates and deletes twin namespaces as the map asks, and writes its status. Returns whether any is still pending. */
export async function reconcileMap(
  maps: Cache<NamespaceMap>,
  listed: NamespaceMap,
  twins: TwinNamespaces,
  refusal?: string,
): Promise<boolean> {
  const map = await setFinalizer(maps, listed, finalizers.map, true);
  const { metadata, spec, status } = map;
  const desired = metadata.deletionTimestamp ? {} : (spec?.desiredMapping ?? {});
  const kept = new Map(Object.entries(twins.kept));
  const failures: unknown[] = [];
  let isClearing = false;

  const remove = (home: string, twin: string): ReturnType<TwinNamespaces["remove"]> =>
    twins.remove(home, twin, metadata.annotations?.[deleteDataKey(home)] === "true");
  const reconcileKept = async ([twin, home]: [string, string]): Promise<void> => {
    if (entryIn(desired, home) === twin && !refusal) return;
    const outcome = await remove(home, twin);
    if (outcome === "gone") kept.delete(twin);
    isClearing ||= outcome === "terminating";
  };
  const reconcileEntry = async (home: string): Promise<TwinNamespace | undefined> => {
    const [wanted, before] = [entryIn(desired, home), entryIn(status?.currentMapping, home)];
    const present = entryIn(twins.found, home) ?? before?.remoteNamespace;
    try {
      if (present && (present !== wanted || refusal)) {
        const outcome = await remove(home, present);
        if (outcome === "terminating") return { remoteNamespace: present, phase: "Terminating", message: refusal };
        if (outcome === "kept") kept.set(present, home);
      }
      if (wanted === undefined) return undefined;
      if (refusal) throw new NamespaceRefused(refusal);
      await twins.ensure(home, wanted);
      kept.delete(wanted);
      return { remoteNamespace: wanted, phase: "Accepted" };
    } catch (error) {
      if (!(error instanceof NamespaceRefused)) failures.push(error);
      const message = messageOf(error);
      if (wanted === undefined) return { remoteNamespace: present, phase: "Terminating", message };
      if (error instanceof StillDeleting) return { remoteNamespace: wanted, phase: "Terminating", message };
      // A temporary error leaves an accepted namespace accepted, so that its pods keep running.
      const wasAccepted = before?.phase === "Accepted";
      if (!(error instanceof NamespaceRefused) && wasAccepted && before.remoteNamespace === wanted) return before;
      const isRefused = error instanceof NamespaceRefused || isRefusal(error);
      const phase = isRefused ? "CreationLoopBackOff" : wasAccepted ? undefined : before?.phase;
      return { remoteNamespace: wanted, phase, message };
    }
  };

  await Promise.all([...kept].map((each) => reconcileKept(each).catch((error: unknown) => failures.push(error))));
  const homes = Object.keys({ ...desired, ...status?.currentMapping, ...twins.found });
  const entries = (await Promise.all(homes.map(async (home) => [home, await reconcileEntry(home)] as const))).flatMap(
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
