import type { AgentFlags } from "../../cmd/agent/flags.ts";
import { Rejection } from "../http/call.ts";
import { servePages } from "../http/plain-server.ts";
import type { Health } from "../kube/health.ts";
import type { KubeletApi } from "../kubelet/api.ts";
import type { Live } from "../util/live.ts";

/** What exists only during a term of office. */
export interface Working {
  readonly api: KubeletApi;
  readonly health: Live<Health>;
  readonly twinPhases: () => string[];
}

/** What the process shows of itself: its metrics, whether it is ready, and the term that is under way. */
export class Monitor {
  working: Working | undefined;
  /** Set once the settings have been read. From then on the replica is fit to lead, and so ready. */
  identity: { readonly nodeName: string; readonly providerId: string } | undefined;
  #metrics: Promise<() => Promise<string>> | undefined;

  async listen(flags: AgentFlags, signal: AbortSignal): Promise<void> {
    const ready = (): string => {
      if (!this.identity) throw new Rejection(503, "waiting for the consumer");
      return "ok";
    };
    const probes = { "/healthz": () => "ok", "/readyz": ready };
    if (flags["health-address"]) await servePages(flags["health-address"], "--health-address", probes, signal);
    if (flags["metrics-enabled"]) {
      // From the first request on, since a consumer that is down at the start is worth seeing.
      await this.metrics();
      await servePages(
        flags["metrics-address"],
        "--metrics-address",
        { ...probes, "/metrics": () => this.metrics() },
        signal,
      );
    }
    if (flags["enable-profiling"]) {
      const { cpuProfile } = await import("../http/profile.ts");
      await servePages(
        { host: "127.0.0.1", port: 6060 },
        "--enable-profiling",
        { "/debug/pprof/profile": cpuProfile },
        signal,
      );
    }
  }

  /** Counting starts with the first call, so an agent that nobody scrapes does not hold the library in memory. */
  async metrics(): Promise<string> {
    this.#metrics ??= import("../http/metrics.ts").then(({ agentMetrics }) =>
      agentMetrics({
        identity: () => this.identity,
        state: () =>
          this.working && {
            phases: this.working.twinPhases(),
            openStreams: this.working.api.streams.open,
            providerUp: this.working.health.value.state === "up",
          },
      }),
    );
    return (await this.#metrics)();
  }
}
