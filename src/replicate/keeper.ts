import type { Replicator } from "../api/replicator.ts";
import { records } from "../api/names.ts";
import { hasCode } from "../kube/errors.ts";
import { isContained } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";
import { afterRepair, goalOf, noRepairs, type Goal, type Repairs } from "../reflect/plan.ts";
import { fingerprint, withoutStrays } from "./drift.ts";
import type { Shelf } from "./member.ts";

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
    if (current?.metadata.annotations?.[records.hash] === hash) {
      const found = fingerprint(content, current);
      if (found === before.fingerprint || isContained(content, current)) return { hash, fingerprint: found, repairs };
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

async function write({ cache, copies }: Shelf, goal: Goal<KubeObject>, current?: KubeObject): Promise<KubeObject> {
  const weed = async (object: KubeObject): Promise<KubeObject> => {
    const patch = withoutStrays(goal.content, object);
    if (patch.length === 0) return object;
    const unchanged = { op: "replace", path: "/metadata/resourceVersion", value: object.metadata.resourceVersion };
    return copies.note(await cache.client.patch(cache.resource, object.metadata, "json", [unchanged, ...patch]));
  };
  if (!current) return copies.write(goal, undefined);
  return copies.write(goal, current).then(weed, async (error: unknown) => {
    // A stray can make the merged list invalid, as with two ports that have no name.
    const isDrift = current.metadata.annotations?.[records.hash] === goal.hash;
    if (!hasCode(error, 422) || !isDrift) throw error;
    return copies.write(goal, await weed(current));
  });
}
