import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const collectEveryBytes = 2 * 2 ** 20;

let collect: ((options: { type: "minor" }) => void) | undefined;
let uncollected = 0;

/**
 * Counts bytes that have passed through short-lived Buffers, and collects the young generation after every few MiB.
 * Left to itself, V8 lets dead Buffers pile up until they set off a full collection, many times a second.
 */
export function noteSpentBuffers(bytes: number): void {
  if ((uncollected += bytes) < collectEveryBytes) return;
  uncollected = 0;
  if (!collect) setFlagsFromString("--expose-gc");
  collect ??= runInNewContext("gc") as NonNullable<typeof collect>;
  collect({ type: "minor" });
}
