import { allContainerStatuses } from "../kube/pods.ts";
import type { StringMap } from "../kube/types.ts";
import { timestamp } from "../util/time.ts";
import type { ContainerReading, Reading, Readings } from "./meter.ts";

// prom-client cannot write a sample's timestamp, from which metrics-server computes its rates.

type Series<T> = readonly (readonly [labels: StringMap, reading: T])[];

export function resourceMetrics(readings: Readings): string {
  const { node, pods, failure } = readings;
  const containers = containerSeries(readings);
  const podSeries = pods.map((reading) => [podLabels(reading.pod.metadata), reading] as const);
  return [
    usageFamilies("container", containers),
    family("container_start_time_seconds", "gauge", containers, ({ startedAt }) => `${startedAt / 1000}`),
    usageFamilies("node", node ? [[{}, node]] : []),
    usageFamilies("pod", podSeries),
    family("resource_scrape_error", "gauge", [[{}, failure]], () => (failure ? "1" : "0")),
  ].join("");
}

/** The two of cAdvisor's families that a metrics API can fill. Dashboards skip series that have no image. */
export function cadvisorMetrics(readings: Readings): string {
  const series = readings.pods.flatMap(({ pod, containers }) =>
    containers.map((reading) => {
      const image = allContainerStatuses(pod.status).find(({ name }) => name === reading.name)?.image ?? "";
      return [{ container: reading.name, image, ...podLabels(pod.metadata) }, reading] as const;
    }),
  );
  return usageFamilies("container", series);
}

function containerSeries({ pods }: Readings): Series<ContainerReading> {
  return pods.flatMap(({ pod, containers }) =>
    containers.map((reading) => [{ container: reading.name, ...podLabels(pod.metadata) }, reading] as const),
  );
}

function podLabels({ namespace = "", name }: { namespace?: string; name: string }): StringMap {
  return { namespace, pod: name };
}

function usageFamilies(subject: string, series: Series<Reading>): string {
  return (
    family(`${subject}_cpu_usage_seconds_total`, "counter", series, ({ cpuSeconds, at }) => `${cpuSeconds} ${at}`) +
    family(
      `${subject}_memory_working_set_bytes`,
      "gauge",
      series,
      ({ workingSetBytes, at }) => `${workingSetBytes} ${at}`,
    )
  );
}

function family<T>(name: string, type: string, series: Series<T>, sample: (reading: T) => string): string {
  const lines = series.map(([labels, reading]) => {
    const pairs = Object.entries(labels).map(
      ([key, value]) => `${key}="${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`,
    );
    return `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${sample(reading)}\n`;
  });
  return lines.length > 0 ? `# TYPE ${name} ${type}\n${lines.join("")}` : "";
}

export function statsSummary({ node, pods }: Readings, nodeName: string, startedAt: number): object {
  return {
    node: { nodeName, startTime: timestamp(startedAt), ...(node && stats(node)) },
    pods: pods.map((reading) => {
      const { metadata, status } = reading.pod;
      return {
        podRef: { name: metadata.name, namespace: metadata.namespace, uid: metadata.uid },
        startTime: status?.startTime,
        containers: reading.containers.map((each) => ({
          name: each.name,
          startTime: timestamp(each.startedAt),
          ...stats(each),
        })),
        ...stats(reading),
      };
    }),
  };
}

function stats({ at, cores, cpuSeconds, workingSetBytes }: Reading): object {
  const time = timestamp(at);
  return {
    cpu: { time, usageNanoCores: Math.round(cores * 1e9), usageCoreNanoSeconds: Math.round(cpuSeconds * 1e9) },
    memory: { time, usageBytes: workingSetBytes, workingSetBytes },
  };
}
