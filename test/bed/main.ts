import { constants } from "node:os";
import { BedError } from "./report.ts";

export const stopSignals = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** Turns signals into ordinary exits, which take down any bed that this process owns before the prompt returns. */
export function exitOnSignals(): void {
  for (const signal of stopSignals) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
}

/** Runs a command-line program and exits with the code that it returns. */
export async function runMain(name: string, main: () => Promise<number | void>): Promise<never> {
  try {
    process.exit((await main()) ?? 0);
  } catch (error) {
    if (!(error instanceof BedError)) throw error;
    console.error(`${name}: ${error.message}`);
    process.exit(1);
  }
}
