import { tmpdir } from "node:os";
import { attempt, isInstalled } from "./commands.ts";
import { BedError, say } from "./report.ts";

const firstSelfUpgradingGo = "1.21";

/** Takes versions as Go spells them: "go1.26.8", "1.26.0", "go1.27rc1". */
export function isAtLeast(version: string, minimum: string): boolean {
  const rank = (text: string): number => {
    const [, major = 0, minor = 0, patch = 0] = /(\d+)\.(\d+)(?:\.(\d+))?/.exec(text) ?? [];
    return Number(major) * 1e6 + Number(minor) * 1e3 + Number(patch);
  };
  return rank(version) >= rank(minimum);
}

/** The variables under which `go` is at least the required version. */
export function toolchainEnv(installed: string | undefined, required: string): NodeJS.ProcessEnv {
  if (installed && isAtLeast(installed, required)) return { GOTOOLCHAIN: "local" };
  if (installed && isAtLeast(installed, firstSelfUpgradingGo)) return { GOTOOLCHAIN: "auto" };
  throw new BedError(
    `${installed ? `${installed} is too old` : "Go is not installed"}. Install Go ${required} or later ` +
      `(https://go.dev/doc/install; any Go from ${firstSelfUpgradingGo} on fetches the rest itself) and put \`go\` ` +
      "on PATH, or set TWINLET_BED_BIN to a folder of ready binaries.",
  );
}

export async function findToolchain(required: string): Promise<NodeJS.ProcessEnv> {
  const installed = await installedVersion();
  const env = toolchainEnv(installed, required);
  if (env.GOTOOLCHAIN === "auto") say(`${installed} is too old, so it will fetch Go ${required} as a module`);
  return env;
}

async function installedVersion(): Promise<string | undefined> {
  if (!isInstalled("go")) return undefined;
  const { stdout } = await attempt(["go", "version"], { cwd: tmpdir(), env: { ...process.env, GOTOOLCHAIN: "local" } });
  return /go\d\S*/.exec(stdout)?.[0];
}
