import { Worker } from "node:worker_threads";

export interface Job {
  readonly source: string;
  /** The matches and the context as JSON. Without it, the source is only compiled. */
  readonly input?: string;
  readonly namespaces?: readonly (readonly [home: string, twin: string])[];
}

export type Answer =
  | { readonly json: string }
  | {
      readonly error: string;
      /** The interpreter has grown or may be damaged, and must not be used again. */
      readonly spent?: boolean;
      /** A busy machine may be the cause, so another try could succeed. */
      readonly passing?: true;
    };

/** The interpreter counts its own steps. This is for time spent inside a built-in function, where it cannot. */
const watchdogMs = 2000;
const startMs = 60_000;

let thread: Worker | undefined;
let lastJob: Promise<unknown> = Promise.resolve();

/** One job at a time, so that the watchdog knows which is to blame. */
export function runInThread(job: Job): Promise<Answer> {
  const answer = lastJob.then(() => run(job));
  lastJob = answer.catch(() => {});
  return answer;
}

async function run(job: Job): Promise<Answer> {
  const worker = (thread ??= await start());
  worker.postMessage(job);
  const answer = await nextAnswer(worker, watchdogMs);
  if ("error" in answer && answer.spent) {
    thread = undefined;
    await worker.terminate();
  }
  return answer;
}

async function start(): Promise<Worker> {
  const options = { env: {}, execArgv: [], resourceLimits: { stackSizeMb: 8 } };
  // Unbuilt, as under the unit tests, the worker is TypeScript and needs a loader of its own.
  const unbuilt = JSON.stringify(new URL("expression-worker.ts", import.meta.url));
  const worker = import.meta.url.endsWith(".ts")
    ? new Worker(`import("tsx/esm/api").then((tsx) => tsx.tsImport(${unbuilt}, ${unbuilt}))`, {
        ...options,
        eval: true,
      })
    : new Worker(new URL("expression-worker.js", import.meta.url), options);
  // An error between jobs must not end the process; the next job's watchdog replaces the thread.
  worker.on("error", () => {});
  const greeting = await nextAnswer(worker, startMs);
  if ("json" in greeting) return worker;
  await worker.terminate();
  throw new Error(`the JavaScript interpreter did not start: ${greeting.error}`);
}

function nextAnswer(worker: Worker, patienceMs: number): Promise<Answer> {
  return new Promise((resolve) => {
    const settle = (answer: Answer): void => {
      clearTimeout(watchdog);
      worker.off("message", settle).off("error", onError).unref();
      resolve(answer);
    };
    const giveUp = (error: string): void => settle({ error, spent: true, passing: true });
    const onError = (error: Error): void => giveUp(error.message);
    // If it was this thread that stalled, the answer is waiting, and is read before an immediate runs.
    const watchdog = setTimeout(() => setImmediate(giveUp, `it ran for more than ${patienceMs / 1000} s`), patienceMs);
    worker.on("message", settle).on("error", onError);
  });
}
