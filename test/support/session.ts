import { spawn } from "node:child_process";
import { once } from "node:events";
import type { TestContext } from "vitest";
import { run, type Command } from "../bed/commands.ts";
import { eventuallyFinds, Hopeless } from "./eventually.ts";

/** A command that a test talks to while it runs. It ends with the test. */
export function startSession(context: TestContext, [program, ...args]: Command, env = process.env) {
  const child = spawn(program, args, { env });
  context.onTestFinished(() => void child.kill("SIGKILL"));
  let output = "";
  let ended = false;
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  child.stdin.on("error", () => {});
  const exitCode = once(child, "close").then(() => {
    ended = true;
    return child.exitCode;
  });
  const match = (pattern: RegExp) => {
    const found = pattern.exec(output);
    if (found) return found;
    throw new (ended ? Hopeless : Error)(`no ${pattern} in the output of ${args.join(" ")}:\n${output}`);
  };
  return {
    child,
    exitCode,
    output: () => output,
    type: (line: string) => void child.stdin.write(`${line}\n`),
    shows: (pattern: RegExp) => eventuallyFinds(() => match(pattern)),
    /** For input that may come too early. It must be harmless to repeat. */
    typeUntil: (line: string, pattern: RegExp) =>
      eventuallyFinds(() => {
        if (!pattern.test(output)) child.stdin.write(`${line}\n`);
        return match(pattern);
      }),
  };
}

/** The same on a terminal of 24 by 80. It comes from `script`, which every Debian has. */
export async function startTerminal(context: TestContext, command: Command, env = process.env) {
  const quoted = command.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(" ");
  const script = `stty rows 24 cols 80; tty; exec ${quoted}`;
  const session = startSession(context, ["script", "-qefc", script, "/dev/null"], { ...env, SHELL: "/bin/sh" });
  const [, device] = await session.shows(/(\/dev\/pts\/\d+)\s/);
  const resize = (rows: number, columns: number) =>
    run(["stty", "-F", device, "rows", `${rows}`, "cols", `${columns}`]);
  return { ...session, resize };
}
