import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import { parse, stringify, TomlError } from "smol-toml";
import { InputError } from "../../util/errors.ts";
import { readTextFile } from "../../util/text-file.ts";

/** The primary that `cluster activate` chose. It is kept in plumberctl's file, so either command can follow the other. */
export interface Activation {
  readonly path: string;
  readonly context: string | undefined;
}

export const activationFile = (): string => join(homedir(), ".plumber", "config.toml");

export function readActivation(file = activationFile()): Activation | undefined {
  if (!existsSync(file)) return undefined;
  const fault = (what: string): InputError =>
    new InputError(`${file}: ${what}; run "twinlet cluster activate" again, or delete the file`);
  let values;
  try {
    values = parse(readTextFile(file, "the file"));
  } catch (error) {
    throw error instanceof TomlError ? fault(`line ${error.line} is not valid TOML`) : error;
  }
  // plumberctl reads keys in any case.
  const { path, cluster = "" } = Object.fromEntries(
    Object.entries(values).map(([key, value]) => [key.toLowerCase(), value]),
  );
  if (typeof path !== "string" || !path) throw fault("path does not name a kubeconfig");
  if (typeof cluster !== "string") throw fault("cluster does not name a context");
  if (/\uFFFD/.test(path + cluster)) throw fault("it is not UTF-8");
  return { path, context: cluster || undefined };
}

export function saveActivation({ path, context }: Activation, file = activationFile()): void {
  const files = existsSync(path) ? [path] : path.split(delimiter).filter(Boolean);
  const draft = `${file}.${process.pid}`;
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(draft, stringify({ cluster: context ?? "", path: files.map((each) => resolve(each)).join(delimiter) }));
  renameSync(draft, file);
}
