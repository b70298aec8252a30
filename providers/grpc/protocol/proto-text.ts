import { readFileSync } from "node:fs";

/** The build replaces this module with what it returns. */
export function protoText(): string {
  return readFileSync(new URL("provider.proto", import.meta.url), "utf8");
}
