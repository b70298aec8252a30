import { Worker } from "node:worker_threads";
import { messageOf } from "../util/errors.ts";

export interface Job {
  readonly source: string;
  /** The matches and the context as JSON. Without it, the source is only compiled. */
  readonly input?: string;
  readonly namespaces?: readonly (readonly [home: string, twin: string])[];
  readonly sharing?: readonly (readonly [twin: string, plain: string])[] | undefined;
}

export type Answer =
  | { readonly json: string }
  | {
      readonly error: string;
      /** The interpreter has grown or may be damaged, and must not be used again. */
      readonly spent?: boolean;
      /** A busy machine may be the cause, so another try could succeed. */
      readonly transient?: true;
    };

/** The interpreter counts its own steps. This is for time spent inside a built-in function, where it cannot. */
const watchdogMs = 2000;
const longestWaitMs = 60_000;

/** Jobs are sent at once and answered in order, so a watchdog knows that the first of these is to blame. */
const waiting: { readonly job: Job; readonly resolve: (answer: Answer) => void }[] = [];
let thread: Worker | undefined;
let watchdog: NodeJS.Timeout | undefined;
let hasStarted = false;

export function runInThread(job: Job): Promise<Answer> {
  return new Promise((resolve) => {
    waiting.push({ job, resolve });
    if (!thread) return start();
    thread.postMessage(job);
    if (waiting.length === 1) watch();
  });
}

function newWorker(): Worker {
  const options = { env: {}, execArgv: [], resourceLimits: { stackSizeMb: 8 } };
  // Unbuilt, as under the unit tests, the worker is TypeScript and needs a loader of its own.
  const unbuilt = JSON.stringify(new URL("expression-worker.ts", import.meta.url));
  const loader = `import("tsx/esm/api").then((tsx) => tsx.tsImport(${unbuilt}, ${unbuilt}))`;
  return import.meta.url.endsWith(".ts")
    ? new Worker(loader, { ...options, eval: true })
    : new Worker(new URL("expression-worker.js", import.meta.url), options);
}

function start(): void {
  hasStarted = false;
  let worker: Worker;
  try {
    thread = worker = newWorker();
  } catch (error) {
    return giveUp(messageOf(error));
  }
  worker.on("message", (message: Answer | "started") => {
    if (worker !== thread) return;
    if (message !== "started") return settle(message);
    hasStarted = true;
    watch();
  });
  worker.on("error", ({ message }) => worker === thread && giveUp(message));
  // While there is work, the watchdog keeps the process alive.
  worker.unref();
  for (const { job } of waiting) worker.postMessage(job);
  watch();
}

function watch(): void {
  clearTimeout(watchdog);
  watchdog = undefined;
  if (waiting.length === 0) return;
  const [since, cpuSince] = [performance.now(), process.cpuUsage()];
  const look = (): void => {
    const { user, system } = process.cpuUsage(cpuSince);
    // Time for which the whole process was stalled or throttled is not the expression's.
    const leftMs = watchdogMs - (user + system) / 1000;
    if (hasStarted && leftMs <= 0) giveUp(`it ran for more than ${watchdogMs / 1000} s`);
    else if (performance.now() - since >= longestWaitMs) giveUp(`it gave no answer in ${longestWaitMs / 1000} s`);
    else lookAfter(hasStarted ? Math.max(leftMs, 100) : watchdogMs);
  };
  const lookAfter = (ms: number): void => {
    // If it was this thread that stalled, the answer is waiting, and is read before an immediate runs.
    const timer = (watchdog = setTimeout(() => setImmediate(() => watchdog === timer && look()), ms));
  };
  lookAfter(watchdogMs);
}

function giveUp(cause: string): void {
  // WebAssembly reserves gigabytes of address space, unless it is told to check its bounds in code.
  const remedy = /memory/i.test(cause)
    ? "raise the limit on virtual memory (ulimit -v), or set NODE_OPTIONS=--disable-wasm-trap-handler"
    : "check this process's limits on memory and threads";
  const error = hasStarted ? cause : `the interpreter did not start: ${cause}; ${remedy}`;
  settle({ error, spent: true, transient: true });
}

function settle(answer: Answer): void {
  waiting.shift()?.resolve(answer);
  if ("error" in answer && answer.spent) {
    void thread?.terminate();
    thread = undefined;
    if (waiting.length > 0) return start();
  }
  watch();
}
