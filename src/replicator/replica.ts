import { records } from "../api/names.ts";
import type { Replicator } from "../api/replicator.ts";
import { fieldManager } from "../kube/ensure.ts";
import { hasCode } from "../kube/errors.ts";
import { afterNoWrite, afterWrite, repairDelayedUntil, type LastWrite } from "../kube/repairs.ts";
import { pathOf } from "../kube/resources.ts";
import type { KubeObject, Metadata } from "../kube/types.ts";
import { goalOf, type Goal } from "../reflect/plan.ts";
import type { ReplicaStore } from "./cluster.ts";
import { fingerprint, isAsWanted, extraItemsPatch, type Replacement } from "./drift.ts";

type Specified = KubeObject & { spec?: { replicas?: number } };

/** The state of one replica after a sync. */
export interface Ensured {
  readonly lastWrite?: LastWrite | undefined;
  readonly fingerprint: string | undefined;
  /** Set if something keeps undoing the repairs. It is the time of the next one. */
  readonly contestedUntil?: number;
}

/** Applies one object unless it is as wanted. `readFirst` checks on the server whether the name is taken. */
export async function ensureReplica(
  store: ReplicaStore,
  replicator: Replicator,
  replica: KubeObject,
  before: Ensured,
  readFirst: boolean,
): Promise<Ensured> {
  const { copies } = store;
  const goal = goalOf(replicator, replica, "replicator");
  const { hash, content } = goal;
  const converge = async (current: KubeObject | undefined): Promise<Ensured> => {
    if (current) copies.claim(current, replicator);
    if (current?.metadata.deletionTimestamp) throw new Error("it is being deleted");

    const stored = current?.metadata.annotations ?? {};
    if (stored[records.hash] === hash && stored[records.sourceUid] === goal.sourceUid) {
      const found = fingerprint(content, current);
      if (found === before.fingerprint || isAsWanted(content, current))
        return { fingerprint: found, lastWrite: afterNoWrite(before.lastWrite, hash) };
    }
    const contestedUntil = repairDelayedUntil(before.lastWrite, hash, Date.now());
    if (contestedUntil) return { ...before, contestedUntil };
    const lastWrite = afterWrite(before.lastWrite, hash, Date.now());
    return { fingerprint: fingerprint(content, await write(store, goal, current)), lastWrite };
  };

  const cached = copies.cached(replica.metadata);
  if (!cached && readFirst) return converge(await copies.read(replica.metadata));
  return converge(cached).catch(async (error: unknown) => {
    // The cache is a step behind, or does not hold the object because it is another's.
    if (!hasCode(error, 409)) throw error;
    return converge(await copies.read(replica.metadata));
  });
}

async function write(store: ReplicaStore, goal: Goal<Specified>, found?: Specified): Promise<KubeObject> {
  const { copies } = store;
  if (!found) return copies.write(goal, undefined);
  // Do this before each new version. If it followed the patch, a conflict or a crash could skip it for good.
  const isRepair = found.metadata.annotations?.[records.hash] === goal.hash;
  const current: Specified = isRepair ? found : await dropPatchOwnership(store, found);
  const applied = await copies.write(goal, current).catch(async (error: unknown) => {
    // A valid spec can merge into an invalid one: two ports with no name, or Recreate with a defaulted rollingUpdate.
    if (!hasCode(error, 422) || !goal.content.spec) throw error;
    const value = { ...goal.content.spec, replicas: goal.content.spec.replicas ?? current.spec?.replicas };
    const replaced = await patch(store, current, [{ op: "replace", path: "/spec", value }]);
    return copies.write(goal, replaced);
  });
  const removals = extraItemsPatch(goal.content, applied);
  return removals.length > 0 ? patch(store, applied, removals) : applied;
}

async function patch(
  { cache, copies }: ReplicaStore,
  { metadata }: KubeObject,
  steps: Replacement[],
): Promise<KubeObject> {
  const unchanged = { op: "replace", path: "/metadata/resourceVersion", value: metadata.resourceVersion };
  return copies.note(await cache.client.patch(cache.resource, metadata, "json", [unchanged, ...steps]));
}

/** Removes our patches from managedFields. They count as another manager's, so no apply could remove their fields. */
async function dropPatchOwnership(store: ReplicaStore, object: KubeObject): Promise<KubeObject> {
  const { client, resource } = store.cache;
  // The client's own methods drop the managed fields.
  const text = await client.transport.send({ method: "GET", path: pathOf(resource, object.metadata) });
  const { metadata } = JSON.parse(text) as { metadata: Metadata & { managedFields?: Record<string, unknown>[] } };
  if (metadata.uid !== object.metadata.uid) return object;
  const value = metadata.managedFields?.filter(
    (entry) => entry.manager !== fieldManager || entry.operation !== "Update",
  );
  return value?.length && value.length !== metadata.managedFields?.length
    ? patch(store, { metadata }, [{ op: "replace", path: "/metadata/managedFields", value }])
    : object;
}
