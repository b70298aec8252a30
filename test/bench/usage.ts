import { readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";

function statusMiB(pid: number, field: string): number {
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024;
}

export const residentMiB = (pid: number): number => statusMiB(pid, "VmRSS");
export const peakMiB = (pid: number): number => statusMiB(pid, "VmHWM");

export function resetPeak(pid: number): void {
  writeFileSync(`/proc/${pid}/clear_refs`, "5");
}

export function cpuMs(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  const msPerTick = 10;
  return (Number(fields[11]) + Number(fields[12])) * msPerTick;
}

function openFiles(pid: number): Set<string> {
  const files = new Set<string>();
  for (const descriptor of readdirSync(`/proc/${pid}/fd`)) {
    try {
      files.add(readlinkSync(`/proc/${pid}/fd/${descriptor}`));
    } catch {
      // Closed since the folder was read.
    }
  }
  return files;
}

/** Of any kind and in any state. */
export function sockets(pid: number): number {
  return [...openFiles(pid)].filter((file) => file.startsWith("socket:")).length;
}

/** Established TCP connections. */
export function connections(pid: number): number {
  const files = openFiles(pid);
  const rows = readFileSync(`/proc/${pid}/net/tcp`, "utf8").split("\n");
  const established = "01";
  return rows
    .map((row) => row.trim().split(/\s+/))
    .filter((row) => row[3] === established && files.has(`socket:[${row[9]}]`)).length;
}
