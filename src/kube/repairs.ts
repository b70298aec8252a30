import { backoffMs } from "../util/time.ts";

// Writing the same content to an object again is a repair. If another controller undoes every repair, the two would
// write in a tight loop, so repairs that follow one another are slowed down.

/** What was last written to one object, or found there. */
export interface LastWrite {
  /** Of the content. */
  readonly hash: string;
  /** How many times in a row it has been repaired. */
  readonly repairs: number;
  readonly nextRepairAt: number;
}

const promptRepairs = 3;
const forgottenAfterMs = 60_000;

/** The time until which this content must not be written, or `undefined` if it may be written now. */
export function repairDelayedUntil(last: LastWrite | undefined, hash: string, now: number): number | undefined {
  return last?.hash === hash && now < last.nextRepairAt ? last.nextRepairAt : undefined;
}

/** The record to keep after finding that the object has this content already. */
export function afterNoWrite(last: LastWrite | undefined, hash: string): LastWrite {
  return last?.hash === hash ? last : { hash, repairs: 0, nextRepairAt: 0 };
}

/** The record to keep after writing this content. */
export function afterWrite(last: LastWrite | undefined, hash: string, now: number): LastWrite {
  if (last?.hash !== hash) return afterNoWrite(undefined, hash);
  const repairs = now < last.nextRepairAt + forgottenAfterMs ? last.repairs + 1 : 1;
  const delayMs = repairs < promptRepairs ? 0 : backoffMs(repairs - promptRepairs + 1, 1000, 600_000);
  return { hash, repairs, nextRepairAt: now + delayMs };
}
