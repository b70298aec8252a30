import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { BedError } from "../bed/report.ts";
import { twinlet } from "./agent.ts";
import type { Setting } from "./setting.ts";

/** Serves the consumer's dashboard where the user's browser is, until this process exits. Returns its address. */
export async function startDashboard({ consumer, adopt }: Setting): Promise<string> {
  const [program, ...args] = twinlet("dashboard", "--kubeconfig", consumer.kubeconfig, "--port", "0");
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "ignore"] });
  if (child.pid !== undefined) adopt?.("dashboard", child.pid);
  process.once("exit", () => child.kill());
  for await (const line of createInterface(child.stdout)) if (line.includes("http://")) return line.trim();
  throw new BedError("the dashboard exited");
}
