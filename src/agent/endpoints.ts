import type { NodeBackend } from "../backend/connection.ts";
import { Rejection } from "../http/call.ts";
import type { MetricSources } from "../http/metrics.ts";
import { servePages } from "../http/plain-server.ts";
import type { Health } from "../kube/health.ts";
import type { KubeletApi } from "../kubelet/api.ts";
import type { TunnelMetrics } from "../util/instruments.ts";
import type { Live } from "../util/live.ts";
import type { EndpointOptions } from "./options.ts";

/** What a node has only while this replica is its leader. */
export interface ActiveNode extends Pick<NodeBackend, "twinPhases" | "tunnelMetrics" | "withdraw"> {
  /** For the node itself, or one of its pools. */
  readonly apiOf: (nodeName: string) => KubeletApi;
  readonly openStreams: () => number;
  readonly health: Live<Health>;
}

/** The process's probes, metrics and profiles. */
export class Endpoints {
  readonly activeNodes = new Map<string, ActiveNode>();
  /** Set once the settings have been read. From then on the replica is fit to lead, and so ready. */
  identity: ReturnType<MetricSources["identity"]>;
  #metrics: Promise<() => Promise<string>> | undefined;

  async listen({ health, metrics, profiling }: EndpointOptions, signal: AbortSignal): Promise<void> {
    const ready = (): string => {
      if (!this.identity) throw new Rejection(503, "waiting for the consumer");
      return "ok";
    };
    const probes = { "/healthz": () => "ok", "/readyz": ready };
    if (health) await servePages(health, "--health-address", probes, signal);
    if (metrics) {
      // Start counting before the first request, since a consumer that is down at the start is worth seeing.
      await this.metrics();
      await servePages(metrics, "--metrics-address", { ...probes, "/metrics": () => this.metrics() }, signal);
    }
    if (profiling) {
      const pages = { "/debug/pprof/profile": (await import("../http/profile.ts")).cpuProfile };
      await servePages({ host: "127.0.0.1", port: 6060 }, "--enable-profiling", pages, signal);
    }
  }

  /** Counting starts with the first call, so an agent that nobody scrapes does not hold the library in memory. */
  async metrics(): Promise<string> {
    this.#metrics ??= import("../http/metrics.ts").then(({ agentMetrics }) =>
      agentMetrics({ identity: () => this.identity, state: () => this.#state(), tunnels: () => this.#tunnels() }),
    );
    return (await this.#metrics)();
  }

  #tunnels(): Promise<TunnelMetrics[]> {
    return Promise.all([...this.activeNodes.values()].flatMap((node) => node.tunnelMetrics?.() ?? []));
  }

  #state(): ReturnType<MetricSources["state"]> {
    const nodes = [...this.activeNodes.values()];
    if (nodes.length === 0) return undefined;
    return {
      phases: nodes.flatMap((node) => node.twinPhases()),
      openStreams: nodes.reduce((sum, node) => sum + node.openStreams(), 0),
      providerUp: nodes.every(({ health }) => health.value.state === "up"),
    };
  }
}
