import type { ContainerUsage } from "../grpc/sdk/plugin.ts";
import { processes, type ProcessInfo } from "./machine.ts";
import type { PodRunner } from "./pod.ts";
import type { Run } from "./records.ts";

/** Clock ticks are too coarse for a shorter span. */
const shortestSpanMs = 1000;

/** Sums each container's process group. CPU is averaged since the last time of asking, or since the start. */
export class Meter {
  readonly #samples = new WeakMap<Run, { at: number; cpuSeconds: number; cores?: number }>();

  measure(pods: readonly PodRunner[]): ContainerUsage[] {
    const groups = new Map<number | undefined, ProcessInfo[]>();
    for (const member of processes.all()) groups.set(member.group, [...(groups.get(member.group) ?? []), member]);
    const at = Date.now();
    return pods.flatMap(({ order, containers }) =>
      containers.flatMap(({ record: { name, run }, life }) => {
        const members = life && groups.get(run?.leader?.pid);
        if (!run || !members) return [];
        const cpuSeconds = members.reduce((sum, each) => sum + each.cpuSeconds, 0);
        const last = this.#samples.get(run) ?? { at: run.startedAt, cpuSeconds: 0 };
        const spanMs = at - last.at;
        let cores = (Math.max(0, cpuSeconds - last.cpuSeconds) * 1000) / Math.max(spanMs, shortestSpanMs);
        if (spanMs >= shortestSpanMs) this.#samples.set(run, { at, cpuSeconds, cores });
        else cores = last.cores ?? cores;
        const workingSetBytes = members.reduce((sum, each) => sum + each.residentBytes(), 0);
        return [{ podUid: order.ref.uid, container: name, cores, workingSetBytes }];
      }),
    );
  }
}
