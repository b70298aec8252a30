import { spawn, spawnSync } from "node:child_process";
import { closeSync, existsSync, openSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import type { Command } from "./commands.ts";
import { BedError } from "./report.ts";
import { blockUntil } from "./wait.ts";

/** The start time tells the process from a later one with the same id. */
export interface ProcessIdentity {
  readonly pid: number;
  readonly startTime?: string;
}

/** A bed's named processes. All is kept in files, so any program can stop and start them, whoever launched them. */
export class Processes {
  readonly #folder: string;

  constructor(stateFolder: string) {
    this.#folder = stateFolder;
  }

  launch(name: string, command: Command): void {
    writeFileSync(this.#file(name, "command"), JSON.stringify(command));
    this.start(name);
  }

  /** Starts a stopped process as it was first launched. */
  start(name: string): void {
    if (this.isRunning(name)) return;
    this.#assertKnown(name);
    const [program, ...args] = JSON.parse(readFileSync(this.#file(name, "command"), "utf8")) as Command;
    const log = openSync(this.logFile(name), "a");
    const child = spawn(program, args, { detached: true, stdio: ["ignore", log, log] });
    closeSync(log);
    child.on("error", () => {}).unref();
    if (child.pid === undefined) throw new BedError(`cannot run ${program}`);
    this.adopt(name, child.pid);
  }

  /** Has a process that was started by other means end with the bed. */
  adopt(name: string, pid: number): void {
    writeFileSync(this.#file(name, "pid"), JSON.stringify(identify(pid)));
  }

  /** Kills it outright, as a power cut would, and returns once it is gone. */
  stop(name: string): void {
    const identity = this.identity(name);
    if (!identity) return this.#assertKnown(name);
    killAndWait(identity);
    rmSync(this.#file(name, "pid"), { force: true });
  }

  isRunning(name: string): boolean {
    const identity = this.identity(name);
    return identity !== undefined && isAlive(identity);
  }

  identity(name: string): ProcessIdentity | undefined {
    const file = this.#file(name, "pid");
    const text = existsSync(file) && readFileSync(file, "utf8");
    return text ? (JSON.parse(text) as ProcessIdentity) : undefined;
  }

  /** Those that were started and not stopped since. */
  started(): string[] {
    return this.#names("pid");
  }

  logFile(name: string): string {
    return join(this.#folder, "log", `${name}.log`);
  }

  assertNoneCrashed(): void {
    const crashed = this.started().find((name) => !this.isRunning(name));
    if (!crashed) return;
    const log = existsSync(this.logFile(crashed)) ? readFileSync(this.logFile(crashed), "utf8") : "";
    throw new BedError(`${crashed} exited. Its log ends:\n${log.trimEnd().split("\n").slice(-15).join("\n")}`);
  }

  #assertKnown(name: string): void {
    const known = this.#names("command");
    if (!known.includes(name)) throw new BedError(`the bed has no process "${name}"; it has ${known.join(", ")}`);
  }

  #names(extension: string): string[] {
    const folder = join(this.#folder, "run");
    const files = existsSync(folder) ? readdirSync(folder) : [];
    return files.filter((file) => file.endsWith(`.${extension}`)).map((file) => basename(file, `.${extension}`));
  }

  #file(name: string, extension: string): string {
    return join(this.#folder, "run", `${name}.${extension}`);
  }
}

export function kill(pid: number): void {
  try {
    process.kill(pid, "SIGKILL");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}

export function killAndWait(identity: ProcessIdentity): void {
  if (isAlive(identity)) kill(identity.pid);
  blockUntil(() => !isAlive(identity));
}

export function isAlive({ pid, startTime }: ProcessIdentity): boolean {
  return startTime !== undefined && identify(pid).startTime === startTime;
}

/** A process that is gone, or waits only to be reaped, has no start time. */
function identify(pid: number): ProcessIdentity {
  if (process.platform !== "linux") {
    const { stdout } = spawnSync("ps", ["-o", "state=,lstart=", "-p", String(pid)], { encoding: "utf8" });
    return { pid, startTime: /^[^Z\s]\S*\s+(.+)/.exec(stdout.trim())?.[1] };
  }
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    const [state, threads, startTime] = [fields[0], fields[17], fields[19]];
    // The first thread turns zombie while the others still hold the process's ports.
    return state === "Z" && Number(threads) <= 1 ? { pid } : { pid, startTime };
  } catch {
    return { pid };
  }
}
