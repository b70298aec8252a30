import { defaultPlatform } from "../api/names.ts";
import type { Machines, Pool } from "../api/pools.ts";
import type { OffloadingPatch } from "../api/virtual-node.ts";
import { omit } from "../kube/objects.ts";
import type { StringMap } from "../kube/types.ts";
import { ordinaryMachines, platformIn } from "../translate/machines.ts";
import type { NodePromise } from "../translate/placement-facts.ts";

/** The OS and architecture that a node shows. */
export interface Platform {
  /** What has been read from the provider's machines, or set by the user. */
  readonly known: StringMap;
  /** What is shown where nothing is known. */
  readonly assumed: StringMap;
  /** What the provider's machines have, if any can be seen. */
  readonly read?: StringMap | undefined;
}

export interface PlatformFacts {
  readonly machines: Machines;
  readonly patch: OffloadingPatch;
  /** The labels that the settings give the node. */
  readonly given: StringMap;
  /** The labels that the Node has now. */
  readonly shown: StringMap | undefined;
  readonly lastRead: StringMap | undefined;
}

/** Of the agent's own node. */
export function platformOf({ machines, patch, given, shown, lastRead }: PlatformFacts): Platform {
  const chosen = { ...platformIn(patch.nodeSelector), ...platformIn(given) };
  const [machine] = ordinaryMachines(machines.state === "ready" ? machines.list : [], patch, { ...shown, ...chosen });
  const known = { ...platformIn(machine?.labels), ...chosen };
  // A provider that is scaled to zero, or cannot be read for now, will most likely have what it had.
  const assumed = omit({ ...defaultPlatform, ...lastRead }, (key) => key in known);
  return { known, assumed, read: machine && platformIn(machine.labels) };
}

/** `labels` are all that the Node has. A pool that names no platform is taken to have that of the agent's own node. */
export function promiseOf(labels: StringMap, { known, assumed }: Platform, pool?: Pool): NodePromise {
  if (!pool) return { labels, promised: { ...assumed, ...known }, required: known, assumed, taints: [] };
  const own = platformIn(pool.labels);
  const inherited = omit({ ...assumed, ...known }, (key) => key in own);
  // Only the pool's key is required of every twin. Its other labels may change with the provider's next machine.
  const required = { ...own, [pool.key]: pool.value };
  const shown = omit(pool.labels, (key) => (labels[key] ?? pool.labels[key]) !== pool.labels[key]);
  return { labels, promised: { ...inherited, ...shown }, required, assumed: inherited, taints: pool.taints };
}
