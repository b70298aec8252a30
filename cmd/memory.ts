import { PerformanceObserver } from "node:perf_hooks";
import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";
import { reconciles } from "../src/util/instruments.ts";

/** The young generation doubles until it is at least this large, so it ends at 16 MiB. */
const youngGrowsBelowBytes = 12 * 2 ** 20;

/** Keeps V8's heap small, at the cost of a little CPU. docs/performance.md has the figures. */
export function preferSmallMemory(): void {
  // The young generation would grow to 48 MiB in the first burst, and the old one to four times what is alive.
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--heap-growing-percent=30");
  // For so small a young generation, waking other threads costs more than their help saves.
  setFlagsFromString("--no-parallel-scavenge");
  // Optimizing the HTTP parser, which is WebAssembly, takes 30 MiB for a moment and gains nothing measurable.
  setFlagsFromString("--no-wasm-tier-up");
  setFlagsFromString("--no-wasm-dynamic-tiering");
  growYoungGenerationUnderLoad();
}

/**
 * Lets the young generation grow while pods are being reconciled. At its smallest, it is collected once for every pod.
 * V8 accepts no size limit after it has started, so growth is switched on and off after each collection.
 */
function growYoungGenerationUnderLoad(): void {
  let podReconciles = 0;
  let growing = false;
  reconciles.subscribe(({ queue }) => {
    if (queue === "pods") podReconciles++;
  });
  new PerformanceObserver(() => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
    const grow = podReconciles > 0 && !!young && young.space_size < youngGrowsBelowBytes;
    if (grow !== growing) setFlagsFromString(`--semi-space-growth-factor=${grow ? 2 : 1}`);
    growing = grow;
    podReconciles = 0;
  }).observe({ entryTypes: ["gc"] });
}
