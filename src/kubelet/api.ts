import type { Usage } from "../backend/access.ts";
import { Rejection, reply, type Call } from "../http/call.ts";
import type { Pod } from "../kube/types.ts";
import { isPlaceholder } from "../translate/pod-placeholder.ts";
import type { Log } from "../util/log.ts";
import { meter, type Readings } from "./meter.ts";
import { PodStreams, type PodStreamsOptions } from "./pod-streams.ts";
import { cadvisorMetrics, resourceMetrics, statsSummary } from "./usage-formats.ts";

export interface KubeletApiOptions extends PodStreamsOptions {
  readonly nodeName: string;
  readonly log: Log;
}

export const metricsType = "text/plain; version=0.0.4; charset=utf-8";
/** Under metrics-server's own limit of ten seconds. */
const usageWithinMs = 8000;

/** The routes that need the node's pods, which only the elected replica knows. Callers have been admitted already. */
export class KubeletApi {
  readonly streams: PodStreams;
  readonly #options: KubeletApiOptions;
  readonly #readings = meter(() => this.#usage());
  readonly #startedAt = Date.now();
  #usageFailure: string | undefined;

  constructor(options: KubeletApiOptions) {
    this.#options = options;
    this.streams = new PodStreams(options);
  }

  get pods(): Pod[] {
    return this.#options.pods.list();
  }

  async serve(call: Call): Promise<void> {
    const [first, ...rest] = call.segments;
    if (first === "exec" || first === "attach") {
      if (rest.length === 3 || rest.length === 4) return this.streams.connect(allowing(call, "POST"), first, rest);
    } else if (first === "portForward") {
      if (rest.length === 2 || rest.length === 3)
        return this.streams.connect(allowing(call, "POST"), "portforward", rest);
    } else if (first === "containerLogs" && rest.length === 3) return this.streams.logs(allowing(call), rest);

    const { response } = allowing(call);
    const json = (value: object): void => reply(response, 200, JSON.stringify(value), "application/json");
    const podList = (items: Pod[]): void => json({ kind: "PodList", apiVersion: "v1", metadata: {}, items });
    const metrics = async (format: (readings: Readings) => string): Promise<void> =>
      reply(response, 200, format(await this.#readings()), metricsType);
    switch (routeOf(call)) {
      case "pods":
        return podList(this.pods);
      case "runningpods":
        return podList(this.#running());
      case "metrics/resource":
        return metrics(resourceMetrics);
      case "metrics/cadvisor":
        return metrics(cadvisorMetrics);
      // Monitoring stacks scrape this on every node. The provider's kubelets run the probes, and have the counts.
      case "metrics/probes":
        return reply(response, 200, "", metricsType);
      case "stats/summary":
        return json(statsSummary(await this.#readings(), this.#options.nodeName, this.#startedAt));
      default:
        throw new Rejection(404, "404 page not found");
    }
  }

  #running(): Pod[] {
    return this.pods
      .filter((pod) => !isPlaceholder(pod))
      .filter(
        ({ status }) =>
          status?.phase === "Running" || status?.initContainerStatuses?.some(({ state }) => state?.running),
      );
  }

  async #usage(): Promise<Usage> {
    const { access, health, log } = this.#options;
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<Usage>((resolve) => {
      timer = setTimeout(
        () => resolve({ pods: [], failure: "the provider's metrics API did not answer in time" }),
        usageWithinMs,
      );
    });
    const usage =
      health.value.state === "down"
        ? { pods: [], failure: health.value.cause }
        : await Promise.race([access.usage(this.#running()), late]);
    clearTimeout(timer);
    if (usage.failure && !this.#usageFailure) log.warn(`${usage.failure}; until that changes, pods lack usage figures`);
    this.#usageFailure = usage.failure;
    return usage;
  }
}

/** An escaped slash must not make one segment pass for two, which may need another permission. */
export function routeOf({ segments }: Call): string {
  return segments.map(encodeURIComponent).join("/");
}

export function allowing(call: Call, other?: "POST"): Call {
  if (call.request.method === "GET" || call.request.method === other) return call;
  throw new Rejection(405, "Method Not Allowed");
}
