import { spawn } from "node:child_process";
import { once } from "node:events";
import { openSync } from "node:fs";
import type { Bed } from "../bed/bed.ts";
import type { Command } from "../bed/commands.ts";

/** Runs a command inside the bed, whose end takes the command with it. Resolves when it exits. */
export async function runLogged(bed: Bed, command: Command, logFile: string) {
  const [program, ...args] = bed.inside(command);
  const log = openSync(logFile, "w");
  await once(spawn(program, args, { env: bed.env, stdio: ["ignore", log, log] }), "exit");
}
