import { expect, test } from "vitest";
import { cadvisorMetrics, resourceMetrics, statsSummary } from "./usage-formats.ts";

const reading = { at: 20_000, cores: 0.25, cpuSeconds: 2.5, workingSetBytes: 4096 };

function readings(status = {}) {
  const pod = { metadata: { namespace: "ml", name: "web", uid: "u" }, spec: { containers: [] }, status };
  const containers = [{ name: "main", startedAt: 10_000, ...reading }];
  return { node: reading, pods: [{ pod, containers, ...reading }], failure: undefined };
}

const samples = (text: string) => text.split("\n").filter((line) => /^\w/.test(line));

test("resource metrics have a kubelet's series, with the time of each sample", () => {
  expect(samples(resourceMetrics(readings()))).toEqual([
    'container_cpu_usage_seconds_total{container="main",namespace="ml",pod="web"} 2.5 20000',
    'container_memory_working_set_bytes{container="main",namespace="ml",pod="web"} 4096 20000',
    'container_start_time_seconds{container="main",namespace="ml",pod="web"} 10',
    "node_cpu_usage_seconds_total 2.5 20000",
    "node_memory_working_set_bytes 4096 20000",
    'pod_cpu_usage_seconds_total{namespace="ml",pod="web"} 2.5 20000',
    'pod_memory_working_set_bytes{namespace="ml",pod="web"} 4096 20000',
    "resource_scrape_error 0",
  ]);
});

test("with no figures, only the error is reported", () => {
  const none = { node: undefined, pods: [], failure: "down" };
  expect(resourceMetrics(none)).toBe("# TYPE resource_scrape_error gauge\nresource_scrape_error 1\n");
  expect(cadvisorMetrics(none)).toBe("");
  expect(statsSummary(none, "gpu", 0)).toEqual({
    node: { nodeName: "gpu", startTime: "1970-01-01T00:00:00Z" },
    pods: [],
  });
});

test.for([
  ["a container's image", { containerStatuses: [{ name: "main", image: "app:1" }] }, "app:1"],
  ["a sidecar's image", { initContainerStatuses: [{ name: "main", image: "proxy:2" }] }, "proxy:2"],
  ["an odd image, escaped", { containerStatuses: [{ name: "main", image: 'a"b\\c\n' }] }, 'a\\"b\\\\c\\n'],
] as const)("cAdvisor's series carry %s", ([, status, image]) => {
  expect(samples(cadvisorMetrics(readings(status)))[0]).toBe(
    `container_cpu_usage_seconds_total{container="main",image="${image}",namespace="ml",pod="web"} 2.5 20000`,
  );
});

test("the summary counts in whole nanocores and nanoseconds", () => {
  const time = "1970-01-01T00:00:20Z";
  const stats = {
    cpu: { time, usageNanoCores: 250_000_000, usageCoreNanoSeconds: 2_500_000_000 },
    memory: { time, workingSetBytes: 4096 },
  };
  expect(statsSummary(readings(), "gpu", 0)).toMatchObject({
    node: stats,
    pods: [
      {
        podRef: { namespace: "ml", name: "web", uid: "u" },
        containers: [{ name: "main", startTime: "1970-01-01T00:00:10Z", ...stats }],
        ...stats,
      },
    ],
  });
});
