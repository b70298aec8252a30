import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";

export interface ProcessInfo {
  readonly pid: number;
  readonly group: number;
  readonly cpuSeconds: number;
  residentBytes(): number;
}

/** The operating system's view of processes, which need not be children of this one. */
interface ProcessTable {
  /** Differs between any two processes that have had this ID, also across boots. Undefined if none is alive. */
  birthOf(pid: number): string | undefined;
  all(): ProcessInfo[];
  hasVariable(pid: number, assignment: string): boolean;
}

function procFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch (error) {
    // Anything else, such as a lack of descriptors, must not pass for the end of the process.
    if (["ENOENT", "ESRCH", "EACCES", "EPERM"].includes(codeOf(error))) return "";
    throw error;
  }
}

/** The fields of /proc/PID/stat after the command's name, which may itself hold spaces and parentheses. */
function statFields(pid: number): string[] | undefined {
  const text = procFile(pid, "stat");
  const fields = text.slice(text.lastIndexOf(")") + 2).split(" ");
  return text && fields[0] !== "Z" && fields[0] !== "X" ? fields : undefined;
}

let bootId: string | undefined;
const ticksPerSecond = 100;

const procTable: ProcessTable = {
  birthOf(pid) {
    bootId ??= readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
    const fields = statFields(pid);
    return fields && `${bootId}/${fields[19]}`;
  },
  all: () =>
    readdirSync("/proc").flatMap((name) => {
      const pid = Number(name);
      const fields = pid ? statFields(pid) : undefined;
      if (!fields) return [];
      const ticks = fields.slice(11, 15).reduce((sum, each) => sum + Number(each), 0);
      const residentBytes = (): number => Number(/^VmRSS:\s*(\d+)/m.exec(procFile(pid, "status"))?.[1] ?? 0) * 1024;
      return [{ pid, group: Number(fields[2]), cpuSeconds: ticks / ticksPerSecond, residentBytes }];
    }),
  hasVariable: (pid, assignment) => procFile(pid, "environ").split("\0").includes(assignment),
};

const psOptions = { encoding: "utf8", env: { LC_ALL: "C", TZ: "UTC" }, maxBuffer: 64 << 20 } as const;

function psOf(pid: number, ...args: string[]): string {
  const { stdout, error, signal } = spawnSync("/bin/ps", [...args, "-p", String(pid)], psOptions);
  if (error ?? signal) throw error ?? new Error(`ps was ended by ${signal}`);
  return stdout.trim();
}

export const psTable: ProcessTable = {
  birthOf: (pid) => /^[^Z\s]\S*\s+(.+)$/.exec(psOf(pid, "-o", "stat=", "-o", "lstart="))?.[1],
  all: () =>
    execFileSync("/bin/ps", ["-A", "-o", "pid=", "-o", "pgid=", "-o", "rss=", "-o", "time="], psOptions)
      .trim()
      .split("\n")
      .map((line) => {
        const [pid, group, kibibytes, time = ""] = line.trim().split(/\s+/);
        const cpuSeconds = time.split(":").reduce((sum, part) => sum * 60 + Number(part), 0) || 0;
        return { pid: Number(pid), group: Number(group), cpuSeconds, residentBytes: () => Number(kibibytes) * 1024 };
      }),
  hasVariable: (pid, assignment) => `${psOf(pid, "eww", "-o", "command=")} `.includes(` ${assignment} `),
};

export const hasProc = process.platform === "linux";
export const processes = hasProc ? procTable : psTable;

export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? "";
}

/** A negative ID names a group. False if there is no such process, or it is not ours to signal. */
export function signal(pid: number, name: string | 0): boolean {
  try {
    return process.kill(pid, name);
  } catch (error) {
    if (["ESRCH", "EPERM"].includes(codeOf(error))) return false;
    throw error;
  }
}

/** The environment of the system tools that the provider itself runs. */
export const toolEnv = { PATH: "/usr/bin:/bin:/run/current-system/sw/bin", LC_ALL: "C" };

export const randomId = (): string => randomBytes(8).toString("hex");
