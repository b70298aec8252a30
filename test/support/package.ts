import { cpSync, existsSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { run } from "../bed/commands.ts";

const checkout = fileURLToPath(new URL("../../", import.meta.url));

/** The environment of a user's shell: without what `npm run` has added, such as the checkout's tools. */
export function userEnvironment(...path: string[]) {
  const inherited = Object.entries(process.env).filter(
    ([name]) =>
      !/^npm_(package_|lifecycle_|config_(local_prefix|global_prefix|prefix|loglevel)$)|^(INIT_CWD|NODE_PATH)$/.test(
        name,
      ),
  );
  const system = (process.env.PATH ?? "").split(delimiter).filter((folder) => !folder.includes("node_modules"));
  return { ...Object.fromEntries(inherited), PATH: [...path, dirname(process.execPath), ...system].join(delimiter) };
}

/** Installs the working tree's package under `prefix`. It works on a copy, as other tests use the checkout's build. */
export async function installPackage(route: "pack" | "git", prefix: string) {
  const copy = join(prefix, "source");
  const files = await run(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: checkout });
  mkdirSync(copy, { recursive: true });
  for (const file of files.split("\0"))
    if (file && existsSync(join(checkout, file))) cpSync(join(checkout, file), join(copy, file));

  const env = { ...userEnvironment(), npm_config_offline: "true", npm_config_update_notifier: "false" };
  let source: string;
  if (route === "pack") {
    symlinkSync(join(checkout, "node_modules"), join(copy, "node_modules"));
    const [{ filename }] = JSON.parse(await run(["npm", "pack", "--json"], { cwd: copy, env }));
    source = join(copy, filename);
  } else {
    const settings = ["-c", "user.name=test", "-c", "user.email=test@bed.test", "-c", "commit.gpgsign=false"];
    for (const step of [["init"], ["add", "."], ["commit", "--no-verify", "--message=test"]])
      await run(["git", ...settings, ...step], { cwd: copy, env });
    source = `git+file://${copy}`;
  }
  await run(["npm", "install", "--global", "--no-audit", `--prefix=${prefix}`, source], { cwd: prefix, env });
  rmSync(copy, { recursive: true });
  return { bin: join(prefix, "bin"), folder: join(prefix, "lib/node_modules/twinlet") };
}
