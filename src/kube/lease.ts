import type { Lease } from "./types.ts";

/**
 * Whether a Lease has a holder and has not expired. `firstSeenAt` is when the caller first saw this version of it:
 * counting from then at the latest keeps a holder whose clock is fast from seeming alive for too long.
 */
export function isLeaseHeld(lease: Lease | undefined, now: number, firstSeenAt?: number): boolean {
  const { holderIdentity, renewTime = "", leaseDurationSeconds = 0 } = lease?.spec ?? {};
  const renewedAt = Math.min(Date.parse(renewTime) || (firstSeenAt ?? 0), firstSeenAt ?? Infinity);
  return !!holderIdentity && now < renewedAt + leaseDurationSeconds * 1000;
}
