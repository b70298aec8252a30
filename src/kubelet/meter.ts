import type { Pod } from "../kube/types.ts";
import type { Usage } from "../pods/access.ts";
import { allContainerStatuses } from "../translate/pod-status.ts";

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
  /** Absent when the provider gave nothing, since zero would be a lie. */
  readonly node: Reading | undefined;
  readonly pods: readonly PodReading[];
  readonly failure: string | undefined;
}

/** metrics-server discards a zero as a missing value. */
const leastCpuSeconds = 1e-6;

/**
 * A kubelet reports CPU time used so far, and a metrics API only the present rate. Each new sample adds its rate
 * times the time since the last, so whoever divides two readings by their timestamps gets the provider's rate back.
 */
export function nextReadings({ pods: samples, failure }: Usage, before: Readings | undefined, now: number): Readings {
  const earlier = new Map(before?.pods.map((reading) => [reading.pod.metadata.uid, reading.containers]));
  const pods = samples.flatMap(({ pod, sampledAt: at, containers: used }): PodReading[] => {
    const containers = used.flatMap(({ name, cores, workingSetBytes }): ContainerReading[] => {
      const status = allContainerStatuses(pod.status).find((each) => each.name === name);
      const startedAt = Date.parse(status?.state?.running?.startedAt ?? "");
      // It is the provider's own container, or the sample is of an earlier run.
      if (!(startedAt <= at)) return [];
      const last = earlier.get(pod.metadata.uid)?.find((each) => each.name === name && each.startedAt === startedAt);
      if (last && last.at >= at) return [last];
      return [
        { name, startedAt, at, cores, workingSetBytes, cpuSeconds: accrued(last ?? { at: startedAt }, cores, at) },
      ];
    });
    return containers.length > 0 ? [{ pod, containers, ...sum(containers), at }] : [];
  });

  // Pods come and go, so the node's count is not their sum: it must never fall.
  const { cores, workingSetBytes } = sum(pods);
  const cpuSeconds = accrued(before?.node ?? { at: now }, cores, now);
  const node =
    failure && pods.length === 0
      ? undefined
      : { at: now, cores, cpuSeconds, workingSetBytes: Math.max(1, workingSetBytes) };
  return { node, pods, failure };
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

/** Shares one look at the provider among all who scrape within a few seconds. */
export function meter(sample: () => Promise<Usage>): () => Promise<Readings> {
  let last: Readings | undefined;
  let latest: Promise<Readings> | undefined;
  let staleAt = 0;
  return () => {
    if (latest && Date.now() < staleAt) return latest;
    staleAt = Infinity;
    return (latest = sample()
      .then((usage) => (last = nextReadings(usage, last, Date.now())))
      .finally(() => (staleAt = Date.now() + freshMs)));
  };
}
