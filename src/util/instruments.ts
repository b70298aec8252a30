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

export const queueDepths = instrument<{ queue: string; depth: number }>("queue-depth");
export const reconciles = instrument<{ queue: string; namespace: string; seconds: number; failed: boolean }>(
  "reconcile",
);
/** The code is 0 where no answer came. */
export const requests = instrument<{ cluster: string; method: string; code: number }>("request");
