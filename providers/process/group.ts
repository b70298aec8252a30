import { spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { closeSync, fchownSync, openSync } from "node:fs";
import { join } from "node:path";
import { pause } from "../../src/util/time.ts";
import { inside, pathOf, readEnd, type Place } from "./confined.ts";
import type { Context } from "./context.ts";
import { loggerCommand } from "./log-files.ts";
import { hasProc, processes, signal } from "./machine.ts";
import type { Launch, Run } from "./records.ts";
import { execCommand, exitCodeOf, spawnScript } from "./shell.ts";
import { toolEnv } from "./state.ts";

/**
 * Runs the command only once we say that its process ID is on disk, so none runs that a later provider would miss.
 * It outlasts the signals that go to its group, writes the exit code to descriptor 3, and then ends the group, as
 * the end of its first process ends a container.
 */
const wrapper = `twinlet_stop=
trap twinlet_stop=1 HUP INT QUIT TERM USR1 USR2 ALRM ABRT PIPE
read -r twinlet_go || { echo unstarted >&3; exit; }
([ -z "$twinlet_stop" ] || exit 143; ${execCommand} </dev/null 2>&1 3>&-)
echo $? >&3
kill -s KILL 0`;

const pollMs = 250;

/** "unstarted" if the command never ran, and "lost" if nobody saw how it ended. */
export interface Outcome {
  readonly code: number | "unstarted" | "lost";
  readonly at: number;
}

type Leader = NonNullable<Run["leader"]>;

/** The processes of one run of a container. */
export class Group {
  readonly leader: Leader;
  readonly #folder: Place;
  /** Absent if an earlier provider started it. */
  readonly #child: ChildProcess | undefined;

  constructor(folder: Place, leader: Leader, child?: ChildProcess) {
    this.#folder = folder;
    this.leader = leader;
    this.#child = child;
  }

  /** The command waits for `release`. */
  static async start(context: Context, folder: Place, command: string[], launch: Launch): Promise<Group> {
    const files = [inside(folder, "make", (path) => openSync(join(path, "exit"), "wx", 0o600))];
    try {
      const { read, write } = context.state.pipe();
      files.push(read, write);
      if (launch.user) fchownSync(write, launch.user.uid, launch.user.gid);
      // In a group of its own, so that it still drains the pipe when the container's is killed.
      const logger = spawn("/bin/sh", loggerCommand(context.logFileBytes), {
        cwd: pathOf(folder),
        env: toolEnv,
        stdio: [read, "ignore", "ignore"],
        detached: true,
      });
      if (logger.pid === undefined) throw (await once(logger, "error"))[0];
      logger.unref();
      const child = await spawnScript(wrapper, command, launch, ["pipe", write, "ignore", files[0]]);
      child.stdin?.on("error", () => {});
      child.unref();
      try {
        return new Group(folder, { pid: child.pid, birth: processes.birthOf(child.pid) ?? "" }, child);
      } catch (error) {
        child.stdin?.destroy();
        throw error;
      }
    } finally {
      for (const file of files) closeSync(file);
    }
  }

  release(run: boolean): void {
    this.#child?.stdin?.end(run ? "\n" : "");
  }

  signal(name: string): void {
    if (this.#isAlive()) signal(-this.leader.pid, name);
  }

  /** Undefined if we stop watching first. `mark` is a variable that the run's processes have, and no others. */
  async ended(mark: string, closed: AbortSignal): Promise<Outcome | undefined> {
    const child = this.#child;
    if (child && this.#isAlive()) await once(child, "exit", { signal: closed }).catch(() => {});
    for (let turn = 0; !child && !closed.aborted; turn++) {
      // Asking whether the ID is taken is cheap, and asking by whom is not.
      const isDue = turn % (hasProc ? 4 : 100) === 0 || !signal(this.leader.pid, 0);
      if (isDue && !this.#isAlive()) break;
      await pause(pollMs, closed);
    }
    if (closed.aborted) return undefined;
    const recorded = this.#recorded();
    if (recorded) return recorded;
    // The wrapper was killed, perhaps alone. Its number may be another group's by now.
    const { pid } = this.leader;
    const isOurs = (member: { pid: number; group: number }): boolean =>
      member.group === pid && processes.hasVariable(member.pid, mark);
    if (signal(-pid, 0) && processes.all().some(isOurs)) signal(-pid, "SIGKILL");
    return { code: child ? exitCodeOf(child.exitCode || null, child.signalCode ?? "SIGKILL") : "lost", at: Date.now() };
  }

  #isAlive(): boolean {
    // A child keeps its ID until we have been told of its end.
    if (this.#child) return this.#child.exitCode === null && this.#child.signalCode === null;
    return processes.birthOf(this.leader.pid) === this.leader.birth;
  }

  #recorded(): Outcome | undefined {
    const found = readEnd(this.#folder, "exit", 16);
    const [, word] = /^(\d{1,3}|unstarted)\n$/.exec(found?.text ?? "") ?? [];
    return found && word ? { code: word === "unstarted" ? word : Number(word), at: found.at } : undefined;
  }
}
