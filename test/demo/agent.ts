import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import type { Command } from "../bed/commands.ts";
import { freePort } from "../bed/ports.ts";
import { BedError } from "../bed/report.ts";
import type { Setting } from "./setting.ts";

export interface RunningAgent {
  /** Throws, with the agent's last words, if it has exited. */
  readonly assertRunning: () => void;
  readonly recentLog: () => string;
  readonly exited: Promise<unknown>;
  readonly stop: () => Promise<void>;
}

export function twinlet(...args: string[]): Command {
  return [process.execPath, fileURLToPath(new URL("../../dist/twinlet.js", import.meta.url)), ...args];
}

export async function startAgent(setting: Setting, flags: readonly string[]): Promise<RunningAgent> {
  const port = ["--listen-port", String(await freePort())];
  const [program, ...args] = setting.place(twinlet("agent", ...flags, ...setting.agentFlags, ...port));
  const child = spawn(program, args, { stdio: ["ignore", "ignore", "pipe"] });
  if (child.pid !== undefined) setting.adopt?.("agent", child.pid);
  process.once("exit", () => child.kill());
  const exited = once(child, "close");

  let lines: string[] = [];
  createInterface(child.stderr).on("line", (line) => (lines = [...lines.slice(-19), line]));
  return {
    exited,
    recentLog: () => lines.join("\n"),
    assertRunning: () => {
      if (child.exitCode !== null || child.signalCode !== null) throw new BedError("the agent exited");
    },
    stop: async () => {
      child.kill();
      await exited;
    },
  };
}
