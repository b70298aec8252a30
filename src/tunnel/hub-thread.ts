import { Worker } from "node:worker_threads";
import { createBirpc, type BirpcReturn } from "birpc";
import { onAbort } from "../util/signals.ts";
import type { HubControls, HubOptions, HubOwner } from "./hub.ts";

export interface ThreadControls extends HubControls {
  /** Resets every connection. The end of the thread would close them as if they were complete. */
  stop(): void;
}

export type HubThread = BirpcReturn<ThreadControls, HubOwner>;

/** Runs the hub on a thread of its own, so that no amount of traffic delays a Lease. `onFailure` hears of its crash. */
export function startHubThread(
  owner: HubOwner,
  options: HubOptions,
  onFailure: (error: Error) => void,
  signal: AbortSignal,
): HubThread {
  const worker = new Worker(new URL("hub-worker.js", import.meta.url), { workerData: options, execArgv: [] });
  const hub = createBirpc<ThreadControls, HubOwner>(owner, {
    post: (message) => worker.postMessage(message),
    on: (listener) => worker.on("message", listener),
    eventNames: ["setRelay", "setTable"],
    timeout: -1,
  });
  const end = (): void => {
    void hub.$rejectPendingCalls();
    void worker.terminate();
  };
  const release = onAbort(signal, () => void hub.stop().then(end, end));
  worker.on("error", (error) => {
    release();
    end();
    onFailure(error);
  });
  return hub;
}
