import { channel } from "node:diagnostics_channel";

export interface Instrument<Reading> {
  report(reading: Reading): void;
  subscribe(listener: (reading: Reading) => void): void;
}

/** A channel for one kind of measurement. Reporters do not import the metrics library, so it loads only when metrics are on. */
function instrument<Reading>(name: string): Instrument<Reading> {
  const readings = channel(`twinlet.${name}`);
  return {
    report: (reading) => readings.publish(reading),
    subscribe: (listener) => readings.subscribe((reading) => listener(reading as Reading)),
  };
}

/** What a node's tunnel counts. It is read when the metrics are, since another thread does the counting. */
export interface TunnelMetrics {
  readonly relays: readonly { readonly namespace: string; readonly isUp: boolean; readonly isDirect: boolean }[];
  readonly traffic: Readonly<Record<"open" | "accepted" | "refused" | "bytes", number>> | undefined;
}

export const queueDepths = instrument<{ queue: string; depth: number }>("queue-depth");
export const reconciles = instrument<{ queue: string; namespace: string; seconds: number; failed: boolean }>(
  "reconcile",
);
/** The code is 0 where no answer came. */
export const requests = instrument<{ cluster: string; method: string; code: number }>("request");
