import { parentPort, workerData } from "node:worker_threads";
import { createBirpc } from "birpc";
import { startHub, type HubControls, type HubOptions, type HubOwner } from "./hub.ts";

// The hub's thread. It ends when the agent terminates it.

const controls = {} as HubControls;
const owner = createBirpc<HubOwner, HubControls>(controls, {
  post: (message) => parentPort?.postMessage(message),
  on: (listener) => parentPort?.on("message", listener),
  eventNames: ["credentialRefused", "linkChanged"],
  timeout: -1,
});
Object.assign(controls, startHub(owner, workerData as HubOptions, new AbortController().signal));
