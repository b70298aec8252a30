import { messageOf } from "../util/errors.ts";
import { backoffMs } from "../util/time.ts";
import type { Cluster } from "./cache.ts";
import { singleKey, startController } from "./controller.ts";

export interface RereadOptions {
  /** Names the queue in metrics. */
  readonly name: string;
  readonly intervalMs: number;
  readonly read: () => unknown;
  /** What the log says of a failure, before its cause. */
  readonly problem: string;
  /** The failure in a row that is logged as a warning. By default none is. */
  readonly warnAt?: number;
  /** The caller has no value yet and waits for one, so the first read is at once and a failed one is retried soon. */
  readonly eager?: boolean;
}

/** Reads something that is not watched after each interval, until the cluster's signal aborts. */
export function startRereading(cluster: Cluster, options: RereadOptions): void {
  const { name, intervalMs, read, problem, warnAt, eager } = options;
  let failures = 0;
  const reconcile = async (): Promise<number> => {
    try {
      await read();
      failures = 0;
    } catch (error) {
      cluster.log[++failures === warnAt ? "warn" : "debug"](`${problem}: ${messageOf(error)}`);
    }
    return Date.now() + (eager && failures > 0 ? backoffMs(failures, 200, 5000) : intervalMs);
  };
  const controller = startController(cluster, { name, reconcile, ...(eager && { keys: singleKey }) });
  if (!eager) controller.enqueueAt({ name: "" }, Date.now() + intervalMs);
}
