import { spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { closeSync, fchownSync, openSync } from "node:fs";
import { join } from "node:path";
import { pause } from "../../src/util/time.ts";
import { withFolder, pathOf, readEnd, type Folder } from "./confined.ts";
import type { ProviderContext } from "./context.ts";
import { loggerCommand } from "./log-files.ts";
import { hasProc, processes, signal, toolEnv } from "./machine.ts";
import type { Launch, Run } from "./records.ts";
import { execCommand, exitCodeOf, spawnScript } from "./shell.ts";

/**
 * Waits until the provider has stored the process ID, so that no command runs that a later provider would miss.
 * The wrapper survives the signals sent to its group, and writes the exit code to descriptor 3. Then it kills the
 * group, because a container ends with its first process.
 */
const wrapper = `twinlet_stop=
trap twinlet_stop=1 HUP INT QUIT TERM USR1 USR2 ALRM ABRT PIPE
read -r twinlet_go || { echo unstarted >&3; exit; }
([ -z "$twinlet_stop" ] || exit 143; ${execCommand} </dev/null 2>&1 3>&-)
echo $? >&3
kill -s KILL 0`;

const pollMs = 250;

/** "unstarted" if the command never ran, and "lost" if nobody saw how it ended. */
export interface GroupExit {
  readonly code: number | "unstarted" | "lost";
  readonly at: number;
}

type Leader = NonNullable<Run["leader"]>;

/** The processes of one run of a container. */
export class Group {
  readonly leader: Leader;
  readonly #folder: Folder;
  /** Absent if an earlier provider started it. */
  readonly #child: ChildProcess | undefined;

  constructor(folder: Folder, leader: Leader, child?: ChildProcess) {
    this.#folder = folder;
    this.leader = leader;
    this.#child = child;
  }

  /** The command waits for `release`. */
  static async start(context: ProviderContext, folder: Folder, command: string[], launch: Launch): Promise<Group> {
    const files = [withFolder(folder, "make", (path) => openSync(join(path, "exit"), "wx", 0o600))];
    try {
      const { read, write } = context.state.pipes.open();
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

  /** Waits for the run to end or the provider to close. `mark` is a variable that only the run's processes have. */
  async ended(mark: string, closed: AbortSignal): Promise<GroupExit | undefined> {
    const child = this.#child;
    if (child && this.#isAlive()) await once(child, "exit", { signal: closed }).catch(() => {});
    for (let turn = 0; !child && !closed.aborted; turn++) {
      // Checking that the process ID exists is cheap, and checking that it is still the same process is not.
      const isDue = turn % (hasProc ? 4 : 100) === 0 || !signal(this.leader.pid, 0);
      if (isDue && !this.#isAlive()) break;
      await pause(pollMs, closed);
    }
    if (closed.aborted) return undefined;
    const recorded = this.#recorded();
    if (recorded) return recorded;
    // The wrapper was killed, and may have left processes behind. Its ID may be another group's by now.
    const { pid } = this.leader;
    const isOurs = (member: { pid: number; group: number }): boolean =>
      member.group === pid && processes.hasVariable(member.pid, mark);
    if (signal(-pid, 0) && processes.all().some(isOurs)) signal(-pid, "SIGKILL");
    return { code: child ? exitCodeOf(child.exitCode || null, child.signalCode ?? "SIGKILL") : "lost", at: Date.now() };
  }

  #isAlive(): boolean {
    // A child's ID is not reused until Node.js has reported its exit.
    if (this.#child) return this.#child.exitCode === null && this.#child.signalCode === null;
    return processes.birthOf(this.leader.pid) === this.leader.birth;
  }

  #recorded(): GroupExit | undefined {
    const found = readEnd(this.#folder, "exit", 16);
    const [, word] = /^(\d{1,3}|unstarted)\n$/.exec(found?.text ?? "") ?? [];
    return found && word ? { code: word === "unstarted" ? word : Number(word), at: found.at } : undefined;
  }
}
