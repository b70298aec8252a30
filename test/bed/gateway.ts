import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import type { Bed } from "./bed.ts";
import { bedScript } from "./commands.ts";
import type { ClusterName } from "./layout.ts";
import { listenOnLoopback } from "./ports.ts";
import { BedError } from "./report.ts";

/**
 * Makes the API servers reachable on the caller's loopback. A socket stays in the namespace where it was made, so
 * listeners made here and handed to a process inside let that process accept outside and connect inside.
 */
export async function startGateway(bed: Bed, clusters: readonly ClusterName[]): Promise<void> {
  const [program, ...args] = bed.inside(bedScript("gateway-process.ts"));
  const child = spawn(program, args, { detached: true, stdio: ["ignore", "ignore", "ignore", "ipc"] });
  if (child.pid !== undefined) bed.processes.adopt("gateway", child.pid);
  const exited = once(child, "exit").then(() => Promise.reject(new BedError("the gateway exited")));
  const nextReply = (): Promise<unknown> => Promise.race([once(child, "message"), exited]);

  await nextReply();
  for (const cluster of clusters) {
    const listener = createServer();
    await listenOnLoopback(listener, bed.ports[cluster].outside);
    child.send(bed.ports[cluster].inside, listener);
    await nextReply();
    listener.close();
  }
  child.disconnect();
  child.unref();
}
