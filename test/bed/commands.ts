import { spawn, spawnSync, type SpawnOptions } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { text } from "node:stream/consumers";
import { fileURLToPath, pathToFileURL } from "node:url";
import { BedError, messageOf } from "./report.ts";

export type Command = readonly [program: string, ...args: string[]];

export interface RunOptions extends Pick<SpawnOptions, "cwd" | "env" | "detached"> {
  readonly input?: string | Buffer;
}

export interface Outcome {
  /** Null when a signal ended the command. */
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

export async function attempt([program, ...args]: Command, { input, ...options }: RunOptions = {}): Promise<Outcome> {
  const child = spawn(program, args, options);
  // A command may exit without reading its input; its exit code tells the rest.
  child.stdin.on("error", () => {}).end(input);
  try {
    const [stdout, stderr] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "close")]);
    return { code: child.exitCode, stdout, stderr };
  } catch (error) {
    throw new BedError(`cannot run ${program}: ${messageOf(error)}`);
  }
}

/** Returns the command's output, or throws with its complaint. */
export async function run(command: Command, options?: RunOptions): Promise<string> {
  const { code, stdout, stderr } = await attempt(command, options);
  if (code !== 0) throw new BedError(`\`${command.join(" ")}\` failed: ${(stderr || stdout).trim()}`);
  return stdout;
}

/** Lends the terminal to the command and returns its exit code. */
export async function runAttached([program, ...args]: Command, env?: NodeJS.ProcessEnv): Promise<number> {
  const child = spawn(program, args, { stdio: "inherit", env });
  const stopChild = (): boolean => child.kill();
  process.once("exit", stopChild);
  try {
    await once(child, "exit");
    return child.exitCode ?? 1;
  } catch (error) {
    throw new BedError(`cannot run ${program}: ${messageOf(error)}`);
  } finally {
    process.off("exit", stopChild);
  }
}

export function succeeds([program, ...args]: Command): boolean {
  return spawnSync(program, args, { stdio: "ignore" }).status === 0;
}

export function isInstalled(program: string): boolean {
  return succeeds(["sh", "-c", 'command -v "$0"', program]);
}

/** The command that runs one of this folder's TypeScript files, from any working directory. */
export function bedScript(file: string, ...args: string[]): Command {
  const loader = pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href;
  return [process.execPath, "--import", loader, fileURLToPath(new URL(file, import.meta.url)), ...args];
}

/** Spells `{ port: 80 }` as `--port=80`. */
export function flags(values: Record<string, string | number | boolean>): string[] {
  return Object.entries(values).map(([name, value]) => `--${name}=${value}`);
}
