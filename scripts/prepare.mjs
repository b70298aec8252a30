// npm runs this before it packs, and when it installs from git. Plain JavaScript, as nothing may be installed yet.
import { execFileSync } from "node:child_process";
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { join } from "node:path";

const { npm_execpath: npmPath, npm_config_global: isGlobal, _PACOTE_NO_PREPARE_: gitUrl } = process.env;

function npm(...args) {
  return execFileSync(process.execPath, [npmPath, ...args], { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });
}

// `npm install --global GIT_URL` passes that flag on to its work in the temporary clone. So the clone gets none of the
// build's tools, and a link to it takes the place of the folder that npm is about to unpack the package into.
if (isGlobal === "true" && gitUrl) {
  const target = join(npm("root", "--global").trim(), "twinlet");
  if (existsSync(target) && lstatSync(target).isSymbolicLink() && realpathSync(target) === realpathSync(".")) {
    unlinkSync(target);
    mkdirSync(target);
  }
}
if (isGlobal === "true" && !existsSync("node_modules/esbuild"))
  npm("ci", "--global=false", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund");
npm("run", "--silent", "proto-types");
npm("run", "--silent", "build", "--", "--package");
