import { Worker } from "node:worker_threads";
import { createBirpc, type BirpcReturn } from "birpc";
import { onAbort } from "../util/signals.ts";
import type { HubControls, HubOptions, HubOwner } from "./hub.ts";

export type HubThread = BirpcReturn<HubControls, HubOwner>;

/** Runs the hub on a thread of its own, so that no amount of traffic delays a Lease. `onFailure` hears of its crash. */
export function startHubThread(
  owner: HubOwner,
  options: HubOptions,
  onFailure: (error: Error) => void,
  signal: AbortSignal,
): HubThread {
  const worker = new Worker(new URL("hub-worker.js", import.meta.url), { workerData: options, execArgv: [] });
  const hub = createBirpc<HubControls, HubOwner>(owner, {
    post: (message) => worker.postMessage(message),
    on: (listener) => worker.on("message", listener),
    eventNames: ["setRelay", "setTable"],
    timeout: -1,
  });
  const stop = (): void => {
    release();
    worker.removeAllListeners("message");
    void hub.$rejectPendingCalls();
    void worker.terminate();
  };
  let release = (): void => {};
  release = onAbort(signal, stop);
  worker.on("error", (error) => {
    stop();
    onFailure(error);
  });
  return hub;
}
