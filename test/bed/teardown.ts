import { execFileSync } from "node:child_process";
import { existsSync, rmSync } from "node:fs";
import { cgroupProcesses, tryRemoveCgroup } from "./cgroups.ts";
import { nodeNames, spaceName, spacePath, stateFolder, type NodeName } from "./layout.ts";
import { kill, killAndWait, Processes } from "./processes.ts";
import { BedError } from "./report.ts";
import { blockUntil } from "./wait.ts";

export const watchdogName = "watchdog";

/** Removes a bed in any state, half started included. Synchronous, so that it can run as its owner exits. */
export function tearDown(bedName: string): void {
  const folder = stateFolder(bedName);
  const processes = new Processes(folder);
  const watchdog = processes.identity(watchdogName);

  for (const name of processes.started()) if (name !== watchdogName) processes.stop(name);
  if (process.platform === "linux" && process.getuid?.() === 0) {
    for (const node of nodeNames) removeNode(bedName, node);
    removeSpace(bedName);
  }
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });

  // Last, so that it can finish the job if this process dies on the way.
  if (watchdog && watchdog.pid !== process.pid) killAndWait(watchdog);
}

function removeNode(bedName: string, node: NodeName): void {
  removeSpace(bedName, node);
  // Containers have network namespaces of their own, but all lie under the node's cgroup.
  const cgroup = spaceName(bedName, node);
  killAll(cgroup, () => cgroupProcesses(cgroup));
  if (!blockUntil(() => tryRemoveCgroup(cgroup))) throw new BedError(`cannot remove the cgroup ${cgroup}`);
}

/** Whatever lives in the namespace was started by the bed, or inside it. */
function removeSpace(bedName: string, node?: NodeName): void {
  if (!existsSync(spacePath(bedName, node))) return;
  const space = spaceName(bedName, node);
  const ip = (verb: string): string => execFileSync("ip", ["netns", verb, space], { encoding: "utf8" });
  // Run from inside, the listing includes this process and the `ip` that made it, which is gone by now.
  const isOther = (pid: number): boolean => pid > 0 && pid !== process.pid && existsSync(`/proc/${pid}`);
  killAll(space, () => ip("pids").split("\n").map(Number).filter(isOther));
  ip("delete");
}

function killAll(place: string, list: () => number[]): void {
  const emptied = blockUntil(() => {
    const pids = list();
    for (const pid of pids) kill(pid);
    return pids.length === 0;
  });
  if (!emptied) throw new BedError(`processes in ${place} do not end: ${list().join(" ")}`);
}
