import { spawn, type ChildProcess, type StdioOptions } from "node:child_process";
import { once } from "node:events";
import { accessSync, constants, statSync } from "node:fs";
import { constants as system } from "node:os";
import { resolve } from "node:path";
import type { Launch } from "./records.ts";

/** Names that a shell would drop, change or obey. */
const unsafeInShell =
  /\W|^\d|^(BASH|LD_|DYLD_|twinlet_|PS\d$)|^(_|ENV|IFS|PWD|OLDPWD|OPT(IND|ARG|ERR)|PPID|E?UID|GROUPS|S?RANDOM|SECONDS|LINENO|SHLVL|SHELLOPTS|POSIXLY_CORRECT|TMOUT|HISTCMD)$/;

/** How a script hands over to the command. Its own variables begin with twinlet_, so that they hide none of the pod's. */
export const execCommand = 'exec /usr/bin/env -- "$@"';

/**
 * Starts a script of ours as the leader of a new process group. The pod's words are only ever its arguments.
 * Variables go by the environment where they can, since anyone can read arguments.
 */
export async function spawnScript(
  script: string,
  command: readonly string[],
  { env, cwd, user }: Launch,
  stdio: StdioOptions,
): Promise<ChildProcess & { pid: number }> {
  checkCommand(command[0] ?? "", cwd, new Map(env).get("PATH") ?? "");
  if (command.some((word) => word.includes("\0"))) throw new Error("the command has a NUL byte");
  const assignments = env.filter(([name]) => unsafeInShell.test(name)).map(([name, value]) => `${name}=${value}`);
  const child = spawn("/bin/sh", ["-c", script, "twinlet", ...assignments, ...command], {
    env: Object.fromEntries(env.filter(([name]) => !unsafeInShell.test(name))),
    cwd,
    ...user,
    stdio,
    detached: true,
  });
  if (child.pid === undefined) {
    const [error] = (await once(child, "error")) as [NodeJS.ErrnoException];
    throw new Error(`cannot start a process in ${cwd}: ${error.code}`);
  }
  return child as ChildProcess & { pid: number };
}

/** A shell would report these as exit codes, which the command itself might give. */
function checkCommand(name: string, cwd: string, path: string): void {
  const isExecutable = (folder: string): boolean => {
    try {
      accessSync(resolve(cwd, folder, name), constants.X_OK);
      return statSync(resolve(cwd, folder, name)).isFile();
    } catch {
      return false;
    }
  };
  const shown = `exec: ${JSON.stringify(name)}`;
  if (name.includes("=") || name === "-") throw new Error(`${shown}: a command's name cannot be "-" or contain "="`);
  if (name.includes("/") ? !isExecutable("") : !path.split(":").some(isExecutable))
    throw new Error(`${shown}: executable file not found${name.includes("/") ? "" : " in $PATH"}`);
}

export function exitCodeOf(code: number | null, signal: NodeJS.Signals | null): number {
  return code ?? 128 + (signal ? system.signals[signal] : 0);
}
