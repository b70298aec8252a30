import type { Pod } from "../../src/kube/types.ts";
import { InputError, messageOf } from "../../src/util/errors.ts";
import { aborted, childOf } from "../../src/util/signals.ts";
import { pause } from "../../src/util/time.ts";
import { accessChecks } from "./access-checks.ts";
import { Agent, until } from "./agent.ts";
import { CheckContext, type Check } from "./check-context.ts";
import { dataChecks } from "./data-checks.ts";
import type { Harness } from "./harness.ts";
import { lifeChecks } from "./life-checks.ts";

export interface Result {
  readonly name: string;
  readonly verdict: "ok" | "FAILED" | "skipped";
  readonly why?: string;
}

export interface SuiteOptions {
  /** For each check. */
  readonly withinMs: number;
  /** Runs only the checks whose names contain this. */
  readonly only?: string | undefined;
  /** Ends the checks, but not the removal of their pods. */
  readonly signal: AbortSignal;
  /** Called in the order of the checks. */
  report(result: Result): void;
}

/** What every back end promises the agent. */
export const contract: readonly Check[] = [...lifeChecks, ...dataChecks, ...accessChecks];

const checksAtOnce = 4;

/** Runs the checks, and removes the pods that they have made and no others. */
export async function runSuite(harness: Harness, all: readonly Check[], options: SuiteOptions): Promise<void> {
  const { withinMs, only = "", signal } = options;
  const checks = all.filter(({ name }) => name.includes(only));
  if (checks.length === 0) throw new InputError(`no check's name holds ${JSON.stringify(only)}`);
  const life = new AbortController();
  try {
    const agent = await within(withinMs, signal, (deadline) => Agent.start(harness, "same", life.signal, deadline));
    const pods: Pod[] = [];
    const results: Result[] = [];
    let reported = 0;
    const waiting = checks.entries();
    const work = async (): Promise<void> => {
      for (const [at, check] of waiting) {
        if (signal.aborted) return;
        results[at] = await runCheck(check, harness, agent, pods, options);
        for (let next; !signal.aborted && (next = results[reported]); reported++) options.report(next);
      }
    };
    await Promise.all(Array.from({ length: checksAtOnce }, work));
    await within(withinMs, life.signal, (deadline) => removePods(agent, pods, deadline)).catch((error: unknown) =>
      options.report({ name: "the checks' pods are removed", verdict: "FAILED", why: messageOf(error) }),
    );
  } finally {
    life.abort();
    signal.throwIfAborted();
  }
}

async function runCheck(
  check: Check,
  harness: Harness,
  agent: Agent,
  pods: Pod[],
  options: SuiteOptions,
): Promise<Result> {
  const { name, needs } = check;
  if (needs && !harness.declares(needs)) return { name, verdict: "skipped", why: `${needs} is not declared` };
  let context: CheckContext | undefined;
  try {
    await within(options.withinMs, options.signal, (signal) =>
      check.run((context = new CheckContext(harness, agent, signal))),
    );
    return { name, verdict: "ok" };
  } catch (error) {
    return { name, verdict: "FAILED", why: messageOf(error) };
  } finally {
    // This makes room for the next check. What fails here is tried again at the end.
    for (const pod of context?.pods ?? []) {
      pods.push(pod);
      await agent.delete(pod, 1).catch(() => {});
    }
  }
}

async function removePods(agent: Agent, pods: readonly Pod[], signal: AbortSignal): Promise<void> {
  const left = (): Pod[] => pods.filter((pod) => agent.twin(pod));
  const names = (): string =>
    left()
      .map(({ metadata }) => metadata.name)
      .join(", ");
  await until(
    () => `the removal of ${names()}`,
    signal,
    async () => {
      const unasked = left().filter((pod) => (agent.twin(pod)?.stopping?.graceSeconds ?? Infinity) > 1);
      await Promise.allSettled(unasked.map((pod) => agent.delete(pod, 1)));
      return left().length === 0;
    },
  );
}

/** The task's signal aborts when it is done or its time is up. It then has a second to say what it was waiting for. */
async function within<T>(ms: number, parent: AbortSignal, task: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const [limit, late] = [childOf(parent), new Error("the back end did not answer in time")];
  void pause(ms, limit.signal).then(() => limit.abort(late));
  const done = new AbortController();
  const overdue = aborted(limit.signal)
    .then(() => pause(1000, done.signal))
    .then(() => Promise.reject(late));
  try {
    return await Promise.race([task(limit.signal), overdue]);
  } finally {
    limit.abort();
    done.abort();
  }
}
