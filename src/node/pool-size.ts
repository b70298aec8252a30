import type { Pool } from "../api/pools.ts";
import type { Room } from "../backend/room.ts";
import { amountsOf, capped, negated, quantitiesOf, total, type Amounts } from "../kube/amounts.ts";
import { defaultCapacity } from "../kube/capacity.ts";
import { omit } from "../kube/objects.ts";
import type { StringMap } from "../kube/types.ts";

/** A pool's capacity: what its machines have, within what the agent may use. A pool of unknown size is as large as the agent's own node. */
export function poolCapacity({ size }: Pool, { capacity, limits, isFixed }: Room): StringMap {
  if (!size) return capacity;
  const own = { ...omit(capacity, (name) => !(name in defaultCapacity)), ...size };
  const offered = omit(own, (name) => isFixed && !(name in limits));
  return quantitiesOf(capped(amountsOf(offered), amountsOf(limits)));
}

/** What the scheduler may fill of a node. `elsewhere` is what the pods on the agent's other nodes request of the same quota. */
export function allocatableOf(capacity: StringMap, { limits, reserved }: Room, elsewhere: Amounts): StringMap {
  const left = total(amountsOf(limits), negated(amountsOf(reserved)), negated(elsewhere));
  const limited = new Map([...left].filter(([name]) => name in limits));
  return quantitiesOf(capped(amountsOf(capacity), limited));
}
