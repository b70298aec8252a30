import { records } from "../api/names.ts";
import type { Replicator } from "../api/replicator.ts";
import { hasCode } from "../kube/errors.ts";
import { pathOf } from "../kube/resources.ts";
import type { KubeObject, Metadata } from "../kube/types.ts";
import { afterRepair, goalOf, noRepairs, type Goal, type Repairs } from "../reflect/plan.ts";
import { fingerprint, isAsWanted, withoutStrays, type Replacement } from "./drift.ts";
import type { Shelf } from "./member.ts";

type Specified = KubeObject & { spec?: { replicas?: number } };

/** How one object stands after a pass. */
export interface Kept {
  readonly hash: string;
  readonly fingerprint: string | undefined;
  readonly repairs: Repairs;
  /** Something keeps undoing it, and the next repair waits for `repairs.nextAt`. */
  readonly contested?: true;
}

/** Applies one object unless it is as wanted. With `doubted`, looks at the server first, as the name may be taken. */
export async function keepReplica(
  shelf: Shelf,
  replicator: Replicator,
  replica: KubeObject,
  before: Partial<Kept>,
  doubted: boolean,
): Promise<Kept> {
  const { copies } = shelf;
  const goal = goalOf(replicator, replica, "replicator");
  const { hash, content } = goal;
  const settle = async (current: KubeObject | undefined): Promise<Kept> => {
    if (current) copies.claim(current, replicator);
    if (current?.metadata.deletionTimestamp) throw new Error("it is being deleted");
    let repairs = (before.hash === hash && before.repairs) || noRepairs;
    const stored = current?.metadata.annotations ?? {};
    if (stored[records.hash] === hash && stored[records.sourceUid] === goal.sourceUid) {
      const found = fingerprint(content, current);
      if (found === before.fingerprint || isAsWanted(content, current)) return { hash, fingerprint: found, repairs };
    }
    if (before.hash === hash) {
      if (Date.now() < repairs.nextAt) return { hash, fingerprint: before.fingerprint, repairs, contested: true };
      repairs = afterRepair(repairs, Date.now());
    }
    return { hash, fingerprint: fingerprint(content, await write(shelf, goal, current)), repairs };
  };

  const cached = copies.cached(replica.metadata);
  if (!cached && doubted) return settle(await copies.read(replica.metadata));
  return settle(cached).catch(async (error: unknown) => {
    // The cache is a step behind, or does not hold the object because it is another's.
    if (!hasCode(error, 409)) throw error;
    return settle(await copies.read(replica.metadata));
  });
}

async function write(shelf: Shelf, goal: Goal<Specified>, found?: Specified): Promise<KubeObject> {
  const { copies } = shelf;
  if (!found) return copies.write(goal, undefined);
  // Before the apply that needs it and not after the patch, where a conflict or a crash would skip it for good.
  const isRepair = found.metadata.annotations?.[records.hash] === goal.hash;
  const current: Specified = isRepair ? found : await disown(shelf, found);
  const applied = await copies.write(goal, current).catch(async (error: unknown) => {
    // A valid spec can merge into an invalid one: two ports with no name, or Recreate with a defaulted rollingUpdate.
    if (!hasCode(error, 422) || !goal.content.spec) throw error;
    const value = { ...goal.content.spec, replicas: goal.content.spec.replicas ?? current.spec?.replicas };
    const replaced = await patch(shelf, current, [{ op: "replace", path: "/spec", value }]);
    return copies.write(goal, replaced);
  });
  const weeding = withoutStrays(goal.content, applied);
  return weeding.length > 0 ? patch(shelf, applied, weeding) : applied;
}

async function patch({ cache, copies }: Shelf, { metadata }: KubeObject, steps: Replacement[]): Promise<KubeObject> {
  const unchanged = { op: "replace", path: "/metadata/resourceVersion", value: metadata.resourceVersion };
  return copies.note(await cache.client.patch(cache.resource, metadata, "json", [unchanged, ...steps]));
}

/** What a patch has set counts as another manager's, so no later apply could remove it. */
async function disown(shelf: Shelf, object: KubeObject): Promise<KubeObject> {
  const { client, resource } = shelf.cache;
  // The client's own methods drop the managed fields.
  const text = await client.transport.send({ method: "GET", path: pathOf(resource, object.metadata) });
  const { metadata } = JSON.parse(text) as { metadata: Metadata & { managedFields?: Record<string, unknown>[] } };
  if (metadata.uid !== object.metadata.uid) return object;
  const value = metadata.managedFields?.filter((entry) => entry.manager !== "twinlet" || entry.operation !== "Update");
  return value?.length && value.length !== metadata.managedFields?.length
    ? patch(shelf, { metadata }, [{ op: "replace", path: "/metadata/managedFields", value }])
    : object;
}
