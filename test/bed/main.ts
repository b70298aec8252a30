import { constants } from "node:os";
import { BedError, say } from "./report.ts";

/** Turns signals into ordinary exits, which take down any bed that this process owns before the prompt returns. */
export function exitOnSignals(): void {
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
}

/** Runs a command-line program and exits with the code that it returns. */
export async function runMain(main: () => Promise<number | void>): Promise<never> {
  try {
    process.exit((await main()) ?? 0);
  } catch (error) {
    if (!(error instanceof BedError)) throw error;
    say(error.message);
    process.exit(1);
  }
}
