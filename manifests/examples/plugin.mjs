// A plug-in that only pretends: each pod is Running until it is deleted, and has one line of log.
//
//   node plugin.mjs unix://$HOME/pretend.sock
import { Refusal, serve } from "twinlet/provider";

/** When each pod started, by its UID. A real plug-in keeps its pods where a restart finds them. */
const startTimes = new Map();
let report;

/** @type {import("twinlet/provider").Provider} */
const provider = {
  describe: () => ({ name: "pretend", namespaces: ["default"], capacity: { cpu: "4", memory: "8Gi" } }),

  start(reporter) {
    report = reporter;
  },

  ensurePod({ ref, pod, held }) {
    if (ref.namespace !== "default") throw new Refusal("only the namespace default is served");
    if (startTimes.has(ref.uid)) return;
    if (held) return report.status(ref, { phase: "Pending" });
    const startedAt = new Date().toISOString();
    startTimes.set(ref.uid, startedAt);
    report.status(ref, {
      phase: "Running",
      conditions: ["Initialized", "ContainersReady", "Ready"].map((type) => ({ type, status: "True" })),
      containerStatuses: pod.spec.containers.map(({ name, image = "" }) => ({
        name,
        image,
        imageID: "",
        ready: true,
        restartCount: 0,
        state: { running: { startedAt } },
      })),
    });
  },

  deletePod(ref) {
    startTimes.delete(ref.uid);
    report.removed(ref);
  },

  async logs(ref, { container }) {
    if (!startTimes.has(ref.uid)) throw new Refusal("the pod has not started");
    return (async function* () {
      yield `${container} has pretended to run since ${startTimes.get(ref.uid)}\n`;
    })();
  },
};

const served = await serve(provider, { address: process.argv[2] ?? "" });
console.log(`listening on ${served.address}`);
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => void served.close());
