import { PerformanceObserver } from "node:perf_hooks";
import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";
import { reconciles } from "../src/util/instruments.ts";

/** V8 doubles it, so it ends at 16 MiB. */
const youngGrowsBelowBytes = 12 * 2 ** 20;

/** V8 sizes itself for the whole machine. These settings trade a little CPU for tens of megabytes. */
export function preferSmallMemory(): void {
  // The young generation would grow to 48 MiB in the first burst, and the old one to four times what is alive.
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--heap-growing-percent=30");
  // For so small a young generation, waking other threads costs more than their help saves.
  setFlagsFromString("--no-parallel-scavenge");
  // Optimizing the HTTP parser, which is WebAssembly, takes 30 MiB for a moment and gains nothing measurable.
  setFlagsFromString("--no-wasm-tier-up");
  setFlagsFromString("--no-wasm-dynamic-tiering");
  makeRoomForPods();
}

/**
 * At its smallest, the young generation is collected once for every pod. So it may grow a little while pods keep coming.
 * V8 takes no upper limit once it runs, which leaves turning growth on and off.
 */
function makeRoomForPods(): void {
  let passes = 0;
  let growing = false;
  reconciles.subscribe(({ queue }) => {
    if (queue === "pods") passes++;
  });
  new PerformanceObserver(() => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
    const grow = passes > 0 && !!young && young.space_size < youngGrowsBelowBytes;
    if (grow !== growing) setFlagsFromString(`--semi-space-growth-factor=${grow ? 2 : 1}`);
    growing = grow;
    passes = 0;
  }).observe({ entryTypes: ["gc"] });
}
