import type { NamespaceMap, TwinNamespace } from "../../api/namespace-map.ts";
import { finalizers } from "../../api/peering-names.ts";
import { nameList, sharedTwinsOf } from "../../api/shared-twins.ts";
import type { Cache } from "../../kube/cache.ts";
import { isRefusal } from "../../kube/errors.ts";
import { setFinalizer, setStatus } from "../../kube/status.ts";
import type { StringMap } from "../../kube/types.ts";
import { messageOf } from "../../util/errors.ts";
import { entryIn, homesWanting } from "./map-entries.ts";
import { sharingRemedy } from "./map-plan.ts";
import { deletesData, type Leftovers } from "./shared-twin.ts";
import type { Applicants } from "./twin-namespace.ts";

/** A twin namespace cannot be created. The message is shown to the consumer. */
export class NamespaceRefused extends Error {}

/** An earlier namespace of the same name is still terminating, which is no failure. */
export class StillDeleting extends NamespaceRefused {
  constructor(name: string) {
    super(`the provider is still deleting an earlier namespace ${name}`);
  }
}

/** The namespace has been shared, so it may hold others' data, and this request does not agree to share it. */
export class NotShared extends NamespaceRefused {
  constructor(name: string, home: string) {
    super(`the provider's namespace ${name} is a shared one; ${sharingRemedy([home])}`);
  }
}

type Outcome = "terminating" | "gone" | "kept";

/** One map's twin namespaces, as the provider's controller manages them, or the consumer's with a kubeconfig. */
export interface TwinNamespaces {
  /** Twins in use, whether or not the map's status knows of them. By home namespace. */
  readonly found: StringMap;
  /** Former twins that hold data, each with the home namespaces whose data it is. */
  readonly kept: ReadonlyMap<string, readonly string[]>;
  ensure(applicants: Applicants, twin: string): Promise<void>;
  /** Deals with all who have left a shared twin, given those who still want it. Undefined if it is not shared. */
  release(twin: string, wanting: readonly string[]): Promise<Leftovers | undefined>;
  /** For a twin that is not shared. */
  remove(home: string, twin: string, deletesData: boolean): Promise<Outcome>;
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
  const kept = new Map(twins.kept);
  const failures: unknown[] = [];
  let isClearing = false;

  // A shared twin is ensured and released once, however many entries it has.
  const [ensured, released] = [new Map<string, Promise<void>>(), new Map<string, Promise<Leftovers | undefined>>()];
  const ensure = async (home: string, twin: string): Promise<void> => {
    await (sharedTwinsOf(map).includes(twin)
      ? once(ensured, twin, () => twins.ensure({ home, sharers: homesWanting(map, twin) }, twin))
      : twins.ensure({ home }, twin));
    const others = kept.get(twin)?.filter((each) => each !== home) ?? [];
    if (others.length > 0) kept.set(twin, others);
    else kept.delete(twin);
  };
  const release = (twin: string): Promise<Leftovers | undefined> =>
    once(released, twin, async () => {
      const left = await twins.release(twin, metadata.deletionTimestamp || refusal ? [] : homesWanting(map, twin));
      if (!left) return undefined;
      // Data that was reported as kept stays in the report until it is gone, since unoffloading waits for that.
      const homes = [...left.keeping, ...left.clearing.filter((home) => kept.get(twin)?.includes(home))];
      if (homes.length > 0 || left.state === "kept") kept.set(twin, homes);
      else kept.delete(twin);
      isClearing ||= left.clearing.length > 0 || left.state === "terminating";
      return left;
    });
  const remove = async (home: string, twin: string): Promise<Outcome> => {
    const left = await release(twin);
    if (left) return left.state === "terminating" || left.clearing.includes(home) ? "terminating" : "gone";
    const outcome = await twins.remove(home, twin, deletesData(map, home));
    if (outcome === "kept") kept.set(twin, [home]);
    return outcome;
  };
  const reconcileKept = async ([twin, [home = ""]]: [string, readonly string[]]): Promise<void> => {
    if ((await release(twin)) || (entryIn(desired, home) === twin && !refusal)) return;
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
      }
      if (wanted === undefined) return undefined;
      if (refusal) throw new NamespaceRefused(refusal);
      await ensure(home, wanted);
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
    ...(kept.size > 0 && { keptForData: Object.fromEntries([...kept].map(([twin, all]) => [twin, nameList(all)])) }),
    supportsSharing: true,
  });
  if (metadata.deletionTimestamp && entries.length === 0) await setFinalizer(maps, written, finalizers.map, false);
  if (failures.length > 0) throw failures[0] as Error;
  return isClearing || entries.some(([, { phase }]) => phase !== "Accepted");
}

function once<T>(started: Map<string, Promise<T>>, key: string, work: () => Promise<T>): Promise<T> {
  const result = started.get(key) ?? work();
  started.set(key, result);
  return result;
}
