import type { Readable, Writable } from "node:stream";
import { onAbort } from "../../src/util/signals.ts";
import type { Launch } from "./records.ts";
import { execCommand, exitCodeOf, spawnScript } from "./shell.ts";

/** Kills the command's group when descriptor 3 is closed, which also happens if the provider is killed. */
const execScript = `( (trap '' HUP INT TERM; read -r twinlet_end <&3; kill -s KILL 0) >/dev/null 2>&1 & )
${execCommand} 3<&-`;

export interface Streams {
  readonly stdin?: Readable | undefined;
  readonly stdout?: Writable | undefined;
  readonly stderr?: Writable | undefined;
}

/** Runs a command beside a container, with its variables, folder and user. Whatever it leaves behind ends with it. */
export async function execute(
  command: readonly string[],
  launch: Launch,
  { stdin, stdout, stderr }: Streams,
  signal: AbortSignal,
): Promise<{ exit: Promise<number> }> {
  const stdio = [stdin, stdout, stderr, true].map((wanted) => (wanted ? "pipe" : "ignore"));
  const child = await spawnScript(execScript, command, launch, stdio);
  for (const stream of child.stdio) stream?.on("error", () => {});
  if (child.stdin) stdin?.pipe(child.stdin);
  if (stdout) child.stdout?.pipe(stdout, { end: false });
  if (stderr) child.stderr?.pipe(stderr, { end: false });
  const release = onAbort(signal, () => child.stdio.forEach((stream) => stream?.destroy()));
  child.once("exit", () => child.stdio[3]?.destroy());
  const exit = new Promise<number>((resolve) => child.once("close", (code, name) => resolve(exitCodeOf(code, name))));
  return { exit: exit.finally(release) };
}
