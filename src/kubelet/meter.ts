import type { PodUsage, Usage } from "../backend/access.ts";
import { allContainerStatuses } from "../kube/pods.ts";
import type { Pod } from "../kube/types.ts";

export interface Reading {
  readonly at: number;
  readonly cores: number;
  readonly cpuSeconds: number;
  readonly workingSetBytes: number;
}

export interface ContainerReading extends Reading {
  readonly name: string;
  readonly startedAt: number;
}

export interface PodReading extends Reading {
  readonly pod: Pod;
  readonly containers: readonly ContainerReading[];
}

export interface Readings {
  /** Absent when the provider gave nothing, because zero would read as no usage. */
  readonly node: Reading | undefined;
  readonly pods: readonly PodReading[];
  readonly failure: string | undefined;
}

/** metrics-server discards a zero as a missing value. */
const leastCpuSeconds = 1e-6;
/** metrics-server takes a container younger than its resolution, a minute by default, to have started from zero. */
const youngMs = 60_000;
const rememberMs = 10 * 60_000;

/**
 * A kubelet reports CPU time used so far, and a metrics API only the present rate. Each new sample adds its rate
 * times the time since the last, so whoever divides two readings by their timestamps gets the provider's rate back.
 */
export class Counters {
  /** By UID. They outlast a gap in the samples, which one scraper may see and another not. */
  readonly #pods = new Map<string | undefined, { reading: PodReading; seenAt: number }>();
  #node: Reading | undefined;

  add({ pods: samples, failure }: Usage, now: number): Readings {
    const pods = samples.flatMap((sample) => nextPod(sample, this.#pods.get(sample.pod.metadata.uid)?.reading) ?? []);
    for (const reading of pods) this.#pods.set(reading.pod.metadata.uid, { reading, seenAt: now });
    for (const [uid, { seenAt }] of this.#pods) if (now - seenAt > rememberMs) this.#pods.delete(uid);
    if (failure && pods.length === 0) return { node: undefined, pods, failure };

    // Pods come and go, so the node's count is not their sum: it must never fall.
    const { cores, workingSetBytes } = sum(pods);
    const cpuSeconds = accrued(this.#node ?? { at: now }, cores, now);
    this.#node = { at: now, cores, cpuSeconds, workingSetBytes: Math.max(1, workingSetBytes) };
    return { node: this.#node, pods, failure };
  }
}

function nextPod(
  { pod, sampledAt, containers: used }: PodUsage,
  before: PodReading | undefined,
): PodReading | undefined {
  const at = Math.max(sampledAt, before?.at ?? 0);
  const containers = used.flatMap(({ name, cores, workingSetBytes }): ContainerReading[] => {
    const status = allContainerStatuses(pod.status).find((each) => each.name === name);
    const startedAt = Date.parse(status?.state?.running?.startedAt ?? "");
    // It is the provider's own container, or the sample is of an earlier run.
    if (!(startedAt <= sampledAt)) return [];
    const last = before?.containers.find((each) => each.name === name && each.startedAt === startedAt);
    if (last && last.at >= sampledAt) return [last];
    // Today's rate over a long life could far exceed what the last agent reported, and would read as a burst.
    const from = last ?? { at: at - startedAt <= youngMs ? startedAt : at };
    return [{ name, startedAt, at, cores, workingSetBytes, cpuSeconds: accrued(from, cores, at) }];
  });
  if (containers.length === 0) return undefined;
  const total = sum(containers);
  // A container's count starts again with the container, and the pod's goes on.
  return { pod, containers, ...total, at, ...(before && { cpuSeconds: accrued(before, total.cores, at) }) };
}

function accrued(
  { at, cpuSeconds = leastCpuSeconds }: { at: number; cpuSeconds?: number },
  cores: number,
  now: number,
): number {
  return cpuSeconds + (cores * Math.max(0, now - at)) / 1000;
}

function sum(readings: readonly Reading[]): Omit<Reading, "at"> {
  const total = (field: keyof Reading): number => readings.reduce((subtotal, reading) => subtotal + reading[field], 0);
  return { cores: total("cores"), cpuSeconds: total("cpuSeconds"), workingSetBytes: total("workingSetBytes") };
}

const freshMs = 5000;

/** Shares one sample among all who scrape within a few seconds. */
export function meter(sample: () => Promise<Usage>): () => Promise<Readings> {
  const counters = new Counters();
  let latest: Promise<Readings> | undefined;
  let staleAt = 0;
  return () => {
    if (latest && Date.now() < staleAt) return latest;
    staleAt = Infinity;
    return (latest = sample()
      .then((usage) => counters.add(usage, Date.now()))
      .finally(() => (staleAt = Date.now() + freshMs)));
  };
}
