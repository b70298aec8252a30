import { LRUCache } from "lru-cache";
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from "prom-client";
import { queueDepths, reconciles, requests, type TunnelMetrics } from "../util/instruments.ts";

export interface MetricSources {
  /** Undefined until the settings have been read. */
  readonly identity: () => { readonly nodeName: string; readonly providerId: string } | undefined;
  /** Undefined on a standby. */
  readonly state: () => { phases: readonly string[]; openStreams: number; providerUp: boolean } | undefined;
  readonly tunnels?: () => Promise<TunnelMetrics[]>;
}

/** The queues that Liqo's agent has too, under its names for them. */
const liqoReflectors = new Map([
  ["pods", "Pod"],
  ["configmaps", "ConfigMap"],
  ["secrets", "Secret"],
  ["services", "Service"],
  ["events", "Event"],
]);

const maxLiqoSeries = 5000;
const phases = ["Pending", "Running", "Succeeded", "Failed", "Unknown"];

/** Registers the metrics that every process has: its queues and its API requests. */
function commonMetrics() {
  const registry = new Registry();
  const registers = [registry];
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });
  const counter = (name: string, help: string, ...labelNames: string[]): Counter =>
    new Counter({ name, help, labelNames, registers });
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({ name, help, labelNames, registers });

  const depth = gauge("twinlet_queue_depth", "Keys that wait for a worker.", "queue");
  queueDepths.subscribe(({ queue, depth: waiting }) => depth.set({ queue }, waiting));

  const buckets = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60];
  const latency = new Histogram({
    name: "twinlet_sync_duration_seconds",
    help: "Time for one pass over one object.",
    labelNames: ["queue"],
    buckets,
    registers,
  });
  const failures = counter("twinlet_sync_errors_total", "Passes that failed and will be retried.", "queue");
  reconciles.subscribe(({ queue, seconds, failed }) => {
    latency.observe({ queue }, seconds);
    failures.inc({ queue }, failed ? 1 : 0);
  });

  const answers = counter(
    "twinlet_api_requests_total",
    "Requests by HTTP code, which is 0 if no answer came.",
    "cluster",
    "method",
    "code",
  );
  const errors = counter("twinlet_api_errors_total", "Requests that got no answer, or 401, 429 or 5xx.", "cluster");
  requests.subscribe(({ cluster: name, method, code }) => {
    const cluster = name.replace(/^the /, "");
    answers.inc({ cluster, method, code });
    errors.inc({ cluster }, [0, 401, 429].includes(code) || code >= 500 ? 1 : 0);
  });

  const leader = gauge("twinlet_leader", "1 on the replica that does the work.");
  return { registry, counter, gauge, depth, leader };
}

/** Returns a function that gives the counts in Prometheus's text format. */
export function controllerMetrics(leads: () => boolean): () => Promise<string> {
  const { registry, leader } = commonMetrics();
  return () => {
    leader.set(leads() ? 1 : 0);
    return registry.metrics();
  };
}

/** Returns a function that takes the tunnels' present counts. */
function tunnelMetrics({
  counter,
  gauge,
}: Pick<ReturnType<typeof commonMetrics>, "counter" | "gauge">): (tunnels: TunnelMetrics[]) => void {
  const up = gauge("twinlet_tunnel_up", "1 while calls cross to the relay of a twin namespace.", "namespace");
  const direct = gauge("twinlet_tunnel_direct", "1 while they bypass the provider's API server.", "namespace");
  const open = gauge("twinlet_tunnel_open_connections", "TCP connections and UDP flows that the agent carries.");
  const calls = counter("twinlet_tunnel_connections_total", "Calls that reached the agent.", "result");
  const bytes = counter("twinlet_tunnel_bytes_total", "Bytes carried, in both directions.");
  return (tunnels) => {
    for (const each of [up, direct, open, calls, bytes]) each.reset();
    for (const { relays, traffic } of tunnels) {
      for (const { namespace, isUp, isDirect } of relays) {
        up.set({ namespace }, Number(isUp));
        direct.set({ namespace }, Number(isDirect));
      }
      open.inc(traffic?.open ?? 0);
      for (const result of ["accepted", "refused"] as const) calls.inc({ result }, traffic?.[result] ?? 0);
      bytes.inc(traffic?.bytes ?? 0);
    }
  };
}

export function agentMetrics({ identity, state, tunnels }: MetricSources): () => Promise<string> {
  const { registry, counter, gauge, depth, leader } = commonMetrics();
  const liqoLabels = ["namespace", "reflector_resource", "cluster_id", "node_name"];
  const liqoItems = counter("liqo_virtual_kubelet_reflection_item_counter", "Passes that succeeded.", ...liqoLabels);
  const liqoErrors = counter("liqo_virtual_kubelet_reflection_error_counter", "Passes that failed.", ...liqoLabels);
  // Namespaces come and go, and a counter would keep their series for ever.
  const series = new LRUCache<string, string[]>({
    max: maxLiqoSeries,
    noDisposeOnSet: true,
    dispose: (values) => [liqoItems, liqoErrors].forEach((each) => each.remove(...values)),
  });
  reconciles.subscribe(({ queue, namespace, failed }) => {
    const reflector = liqoReflectors.get(queue);
    if (!reflector) return;
    const { nodeName = "", providerId = "" } = identity() ?? {};
    const values = [namespace, reflector, providerId, nodeName];
    series.set(values.join(), values);
    (failed ? liqoErrors : liqoItems).labels(...values).inc();
  });

  const twins = gauge("twinlet_twins", "The node's twins.", "phase");
  const providerUp = gauge("twinlet_provider_up", "1 while the provider counts as reachable.");
  const streams = gauge("twinlet_open_streams", "Log, exec, attach and port-forward streams.");
  const setTunnels = tunnelMetrics({ counter, gauge });
  return async () => {
    setTunnels((await tunnels?.()) ?? []);
    const now = state();
    if (now) {
      for (const phase of phases) twins.set({ phase }, now.phases.filter((each) => each === phase).length);
      providerUp.set(now.providerUp ? 1 : 0);
    } else {
      // A standby does not look at the provider, and a zero would set off alerts.
      for (const each of [twins, depth]) each.reset();
      providerUp.remove();
    }
    leader.set(now ? 1 : 0);
    streams.set(now?.openStreams ?? 0);
    return registry.metrics();
  };
}
