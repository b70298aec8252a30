import type { Container } from "../../src/kube/types.ts";
import { childOf } from "../../src/util/signals.ts";
import { longestTimerMs, pause } from "../../src/util/time.ts";
import { expand } from "./environment.ts";
import { runHandler, type RunningContainer } from "./handlers.ts";

type Probe = NonNullable<Container["livenessProbe"]>;

/** Runs the startup probe and then the other two, until the signal aborts. Readiness is probed until the run ends. */
export async function runProbes(running: RunningContainer, signal: AbortSignal): Promise<void> {
  const { container, run, life, changed, fail } = running;
  const { startupProbe, livenessProbe, readinessProbe } = container;
  if (startupProbe && !run.started) {
    const passed = childOf(signal);
    await watchProbe(startupProbe, running, passed.signal, (fault) =>
      fault ? fail(`The startup probe failed: ${fault}`, startupProbe.terminationGracePeriodSeconds) : passed.abort(),
    );
    if (signal.aborted) return;
    run.started = true;
    changed();
  }
  await Promise.all([
    livenessProbe &&
      watchProbe(livenessProbe, running, signal, (fault) => {
        if (fault) fail(`The liveness probe failed: ${fault}`, livenessProbe.terminationGracePeriodSeconds);
      }),
    readinessProbe &&
      watchProbe(readinessProbe, running, life, (fault) => {
        if (!!run.ready === !fault) return;
        run.ready = !fault;
        changed();
      }),
  ]);
}

/** Probes until the signal aborts, and reports each result that has met its threshold. */
async function watchProbe(
  probe: Probe,
  running: RunningContainer,
  signal: AbortSignal,
  report: (fault: string | undefined) => void,
): Promise<void> {
  const variables = new Map(running.launch.env);
  const handler = { ...probe, exec: probe.exec && { command: probe.exec.command?.map((w) => expand(w, variables)) } };
  const timeoutMs = Math.min((probe.timeoutSeconds || 1) * 1000, longestTimerMs);
  let [dueAt, streak, failed] = [running.run.startedAt + (probe.initialDelaySeconds ?? 0) * 1000, 0, false];
  for (;;) {
    await pause(Math.max(0, dueAt - Date.now()), signal);
    if (signal.aborted) return;
    dueAt = Date.now() + (probe.periodSeconds || 10) * 1000;
    const limit = childOf(signal);
    const timer = setTimeout(() => limit.abort(), timeoutMs);
    const result = await runHandler(handler, running, limit.signal);
    const fault = result && limit.signal.aborted ? "timed out" : result;
    clearTimeout(timer);
    limit.abort();
    if (signal.aborted) return;
    [streak, failed] = [failed === !!fault ? streak + 1 : 1, !!fault];
    if (streak >= (failed ? probe.failureThreshold || 3 : probe.successThreshold || 1)) report(fault);
  }
}
