import type { StringMap } from "../kube/types.ts";

/** What an agent may use on its provider, for all its nodes together. */
export interface Room {
  /** The size of the agent's own node. */
  readonly capacity: StringMap;
  /** The part of `capacity` that something limits. The rest is a default, which a pool may exceed. */
  readonly limits: StringMap;
  /** How much of `limits` pods cannot have, because twins cost the quota more than their pods request. */
  readonly reserved: StringMap;
  /** The size has been given, so a resource that it does not name is not offered. */
  readonly isFixed: boolean;
}

export function fixedRoom(capacity: StringMap | undefined): Room | undefined {
  return capacity && { capacity, limits: capacity, reserved: {}, isFixed: true };
}
