import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterTest } from "./after-test.ts";

/** Writes the files into a directory that lasts for the current test. Returns a function from name to path. */
export function scratchFiles(files: Record<string, string | Uint8Array> = {}): (name: string) => string {
  const directory = mkdtempSync(join(tmpdir(), "twinlet-test-"));
  afterTest(() => rmSync(directory, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(directory, name), content);
  return (name) => join(directory, name);
}
