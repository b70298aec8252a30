import { setFlagsFromString } from "node:v8";

/** V8 sizes itself for the whole machine. These settings trade a little CPU for tens of megabytes. */
export function preferSmallMemory(): void {
  // The young generation would grow to 48 MiB in the first burst, and the old one to four times what is alive.
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--heap-growing-percent=30");
  // Optimizing the HTTP parser, which is WebAssembly, takes 30 MiB for a moment and gains nothing measurable.
  setFlagsFromString("--no-wasm-tier-up");
  setFlagsFromString("--no-wasm-dynamic-tiering");
}
