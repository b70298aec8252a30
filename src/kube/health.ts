import { messageOf } from "../util/errors.ts";
import { Live } from "../util/live.ts";
import type { Log } from "../util/log.ts";
import { pause } from "../util/time.ts";

/** "unknown" lasts from the start until the provider has answered, or has been silent for too long. */
export type Health =
  | { readonly state: "unknown"; readonly cause?: string }
  | { readonly state: "up" }
  | { readonly state: "down"; readonly cause: string };

export interface HealthOptions {
  readonly ping: () => Promise<void>;
  /** With 0 the provider is taken to be up. */
  readonly intervalMs: number;
  readonly downAfterMs: number;
  readonly log: Log;
}

const retryMs = 1000;

export async function watchHealth(health: Live<Health>, options: HealthOptions, signal: AbortSignal): Promise<void> {
  const { ping, intervalMs, downAfterMs, log } = options;
  if (intervalMs === 0) return health.set({ state: "up" });
  let answeredAt = performance.now();
  let failures = 0;
  while (!signal.aborted) {
    try {
      await ping();
      if (failures > 0) log.info("the provider answers again");
      answeredAt = performance.now();
      failures = 0;
      health.set({ state: "up" });
    } catch (error) {
      if (signal.aborted) return;
      const cause = `the provider cannot be reached: ${messageOf(error)}`;
      if (++failures === 1) log.warn(`${cause}; waiting for it`);
      // The first cause stands, or each variation in the wording would rewrite every pod.
      const { state } = health.value;
      if (state !== "down" && failures > 1 && performance.now() - answeredAt >= downAfterMs)
        health.set({ state: "down", cause });
      else if (state === "unknown" && failures === 1) health.set({ state, cause });
    }
    await pause(failures > 0 ? Math.min(retryMs, intervalMs) : intervalMs, signal);
  }
}
