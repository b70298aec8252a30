// A cluster that is restored from a backup counts its resource versions from an earlier point again, and accepts a
// watch from a version of its former history without complaint. No reply shows that this has happened. So a watch is
// resumed only if it ended for a routine cause and the next one opened at once. After any other gap, we list again.

/** How a watch that the server had accepted came to its end. */
export interface WatchEnd {
  /** "expired": it lasted the time that we asked for. "closed": it ended earlier, with no error. */
  readonly how: "expired" | "closed" | "broken";
  readonly ageMs: number;
  /** The time since its last event, if it had one. */
  readonly quietMs: number | undefined;
}

/** A restore restarts etcd and the API server, which takes longer than this. */
export const longestGapMs = 3000;
/** An API server sends a bookmark every minute, so a longer silence is a lost connection. */
const longestQuietMs = 80_000;
const shortestGatewayLimitMs = 5000;
const toleranceMs = 1000;

/** Whether the next watch may resume without a list. `earlier` is the last end that was not routine. */
export function isRoutine(end: WatchEnd, earlier: WatchEnd | undefined): boolean {
  if (end.how === "expired") return true;
  // The server closes a watch that falls behind in a burst.
  if (end.how === "closed" && (end.quietMs ?? Infinity) < toleranceMs) return true;
  // A gateway's limit on a request's length, or on its silence, cuts each watch after the same time.
  if (!earlier || silenceOf(end) > longestQuietMs) return false;
  return isSameLimit(end.ageMs, earlier.ageMs) || isSameLimit(silenceOf(end), silenceOf(earlier));
}

function silenceOf({ quietMs, ageMs }: WatchEnd): number {
  return quietMs ?? ageMs;
}

function isSameLimit(oneMs: number, otherMs: number): boolean {
  return oneMs >= shortestGatewayLimitMs && Math.abs(oneMs - otherMs) < toleranceMs;
}
