import { spawn } from "node:child_process";
import { mkdirSync } from "node:fs";
import type { Socket } from "node:net";
import type { Bed } from "./bed.ts";
import { bedScript, type Command } from "./commands.ts";
import { BedError } from "./report.ts";
import { tearDown, watchdogName } from "./teardown.ts";

export interface Ownership {
  /** Takes the bed down now, rather than when this process ends. */
  readonly stop: () => void;
  /** Lets the bed outlive this process. */
  readonly detach: () => void;
  /** Keeps this process alive until someone else takes the bed down. */
  readonly untilDown: () => Promise<void>;
}

/** Takes the bed's name, and sees to it that the bed goes when this process does, however that happens. */
export function takeOwnership(bed: Bed): Ownership {
  createStateFolder(bed);

  // The kernel closes the pipe even after `kill -9`. A session of its own spares the watchdog the terminal's Ctrl-C,
  // and a network of its own spares it the end of another bed that this process may be running in.
  const watch: Command = ["sh", "-c", 'read -r _; exec "$@"', "sh", ...bedScript("cli.ts", "down", "--name", bed.name)];
  const [program, ...args]: Command = bed.isolated ? ["unshare", "--net", ...watch] : watch;
  const watchdog = spawn(program, args, { detached: true, stdio: ["pipe", "ignore", "ignore"] });
  if (watchdog.pid !== undefined) bed.processes.adopt(watchdogName, watchdog.pid);
  watchdog.unref();
  (watchdog.stdin as Socket).unref();

  let isOurs = true;
  const disown = (): void => {
    isOurs = false;
    process.off("exit", stop);
  };
  const stop = (): void => {
    if (!isOurs) return;
    disown();
    // After a `down` from elsewhere, the name may already be another bed's.
    if (bed.processes.identity(watchdogName)?.pid === watchdog.pid) tearDown(bed.name);
  };
  process.on("exit", stop);
  const ended = new Promise<void>((resolve) => watchdog.once("exit", () => resolve()));

  return {
    stop,
    detach: () => {
      disown();
      bed.processes.stop(watchdogName);
    },
    untilDown: () => {
      watchdog.ref();
      return ended;
    },
  };
}

function createStateFolder(bed: Bed): void {
  try {
    mkdirSync(bed.folder, { mode: 0o700 });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
    throw new BedError(
      `a bed named "${bed.name}" exists; choose another --name, or run \`npm run bed -- down --name ${bed.name}\``,
    );
  }
  for (const folder of ["run", "log"]) mkdirSync(bed.path(folder));
}
