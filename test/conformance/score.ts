import type { KnownFailure } from "./known-failures.ts";

export interface Result {
  readonly name: string;
  /** Ginkgo's word: passed, skipped, failed, timedout and so on. */
  readonly state: string;
  readonly reason: string;
}

/** What to print, and whether the run counts as a success. */
export function score(results: readonly Result[], knownFailures: readonly KnownFailure[]) {
  const passed = results.filter(({ state }) => state === "passed");
  const skipped = results.filter(({ state }) => state === "skipped");
  const failed = results.filter((result) => !passed.includes(result) && !skipped.includes(result));
  const excuse = (result: Result) => knownFailures.find(({ name }) => result.name.includes(name))?.reason;
  const unexpected = failed.filter((result) => !excuse(result));
  const lines = [
    ...skipped.map(({ name, reason }) => `SKIPPED ${name}\n  ${brief(reason)}`),
    ...failed.map((result) =>
      excuse(result)
        ? `FAILED, as on the real kubelet: ${result.name}\n  ${excuse(result)}`
        : `FAILED ${result.name}\n  ${brief(result.reason)}`,
    ),
    `${passed.length} of ${passed.length + failed.length} passed; ${unexpected.length} failed unexpectedly; ${skipped.length} skipped.`,
  ];
  return { lines, isGood: unexpected.length === 0 && passed.length > 0 };
}

function brief(reason: string) {
  return reason.replace(/\s+/g, " ").slice(0, 400);
}
