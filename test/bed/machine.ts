import { writableHierarchies } from "./cgroups.ts";
import { succeeds } from "./commands.ts";
import type { Machine } from "./plan.ts";

export function inspectMachine(): Machine {
  return { obstacle: containerObstacle(), ci: process.env.CI === "true" };
}

function containerObstacle(): string | undefined {
  if (process.env.TWINLET_BED_LOOPBACK) return "TWINLET_BED_LOOPBACK is set";
  if (process.platform !== "linux") return "this is not Linux";
  if (process.getuid?.() !== 0) return "you are not root";
  if (!succeeds(["unshare", "--net", "--mount", "true"])) return "namespaces cannot be created";
  if (writableHierarchies().length === 0) return "no cgroup file system is writable";
  return undefined;
}
