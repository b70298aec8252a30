import { childOf } from "../../src/util/signals.ts";
import type { Group } from "./group.ts";
import { runHandler, type RunningContainer } from "./handlers.ts";

/** A kubelet leaves this much between the signal and the kill, however long the preStop hook took. */
const afterHookMs = 2000;

/** Runs the postStart hook, unless the run's record shows that it has succeeded. Returns whether the run goes on. */
export async function runPostStart(running: RunningContainer, signal: AbortSignal): Promise<boolean> {
  const { container, run, changed, fail } = running;
  if (!container.lifecycle?.postStart || run.postStarted) return true;
  const fault = await runHandler(container.lifecycle.postStart, running, signal);
  if (signal.aborted) return false;
  if (fault) fail(`The postStart hook failed: ${fault}`);
  else {
    run.postStarted = true;
    changed();
  }
  return !fault;
}

/** Stops one run: first the preStop hook, then the stop signal, and SIGKILL when the grace period is over. */
export class Shutdown {
  readonly #group: Group;
  readonly #warn: (error: unknown) => void;
  #hook: AbortController | undefined;

  constructor(group: Group, warn: (error: unknown) => void) {
    this.#group = group;
    this.#warn = warn;
  }

  /** Takes the steps that are due; safe to repeat. Returns when to call it again. */
  advance(running: RunningContainer, graceEndsAt: number): number | undefined {
    const { container, run, life, changed } = running;
    const { preStop, stopSignal = "SIGTERM" } = container.lifecycle ?? {};
    const sendSignal = (): void => {
      if (!run.stop || run.stop.signalled || life.aborted) return;
      this.#group.signal(stopSignal);
      run.stop.signalled = true;
      changed();
    };
    if (!preStop || Date.now() >= graceEndsAt) {
      this.#hook?.abort();
      sendSignal();
    } else if (!run.stop?.signalled && !this.#hook) {
      this.#hook = childOf(life);
      runHandler(preStop, running, this.#hook.signal).then(sendSignal).catch(this.#warn);
    }
    const killAt = graceEndsAt + (this.#hook?.signal.aborted ? afterHookMs : 0);
    if (Date.now() < killAt) return killAt;
    this.#group.signal("SIGKILL");
    return undefined;
  }
}
