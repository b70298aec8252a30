import { parentPort, workerData } from "node:worker_threads";
import { createBirpc } from "birpc";
import type { ThreadControls } from "./hub-thread.ts";
import { startHub, type HubOptions, type HubOwner } from "./hub.ts";

// The hub's thread. It ends when the agent terminates it.

const life = new AbortController();
const controls = { stop: () => life.abort() } as ThreadControls;
const owner = createBirpc<HubOwner, ThreadControls>(controls, {
  post: (message) => parentPort?.postMessage(message),
  on: (listener) => parentPort?.on("message", listener),
  eventNames: ["credentialRefused", "linkChanged"],
  timeout: -1,
});
Object.assign(controls, startHub(owner, workerData as HubOptions, life.signal));
