import { names } from "../api/peering-names.ts";
import { Rejection } from "../http/call.ts";
import { servePages, type ListenAddress } from "../http/plain-server.ts";
import type { Cluster } from "../kube/cache.ts";
import { Client } from "../kube/client.ts";
import { versionOf } from "../kube/cluster-facts.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { Credentials } from "../kube/config/credentials.ts";
import type { ControllerContext } from "../kube/controller.ts";
import { Election } from "../kube/election.ts";
import { isRefusal } from "../kube/errors.ts";
import { Recorder } from "../kube/recorder.ts";
import { InputError } from "../util/errors.ts";
import type { Log } from "../util/log.ts";
import { aborted, childOf } from "../util/signals.ts";

export interface ManagerOptions {
  readonly config: () => ClusterConfig;
  readonly namespace: string;
  readonly identity: string;
  readonly log: Log;
  readonly healthAddress: ListenAddress | undefined;
  readonly metricsAddress: ListenAddress | undefined;
  readonly leaseDurationMs: number;
  /** Starts what every replica runs, and returns a function that starts what only the leader runs. */
  readonly prepare: (control: ControllerContext) => Promise<() => void>;
}

/** Runs one replica of `twinlet controller`: its health and metrics pages, its election, and its controllers. */
export async function runManager(options: ManagerOptions, stop: AbortSignal): Promise<void> {
  const { namespace, identity, log, healthAddress, metricsAddress, leaseDurationMs: durationMs } = options;
  const credentials = new Credentials(options.config);
  const connect = (signal: AbortSignal): Cluster => ({
    client: new Client("the cluster", { credentials, signal }),
    log,
  });
  const life = childOf(stop);
  // The election's client outlives the stop signal, to release the Lease.
  const electionLife = new AbortController();
  let state: "starting" | "standby" | "leading" = "starting";
  const ready = (): string => {
    if (state === "starting") throw new Rejection(503, "starting");
    return "ok";
  };
  try {
    if (healthAddress)
      await servePages(healthAddress, "--health-address", { "/healthz": () => "ok", "/readyz": ready }, life.signal);
    if (metricsAddress) {
      const { controllerMetrics } = await import("../http/metrics.ts");
      const pages = { "/metrics": controllerMetrics(() => state === "leading") };
      await servePages(metricsAddress, "--metrics-address", pages, life.signal);
    }
    const cluster = connect(life.signal);
    await versionOf(cluster);
    const recorder = new Recorder(cluster, { component: "twinlet-controller", host: identity });
    const startControllers = await options.prepare({ ...cluster, recorder });
    state = "standby";

    const election = new Election(connect(electionLife.signal), {
      lease: { namespace, name: names.controllerLease },
      identity,
      durationMs,
      renewDeadlineMs: (durationMs * 2) / 3,
      retryMs: durationMs / 5,
    });
    // The controllers share their caches with the webhooks, so losing the election ends the process.
    await election.run(async (leadership) => {
      startControllers();
      state = "leading";
      log.info("leading");
      await aborted(leadership);
      life.abort(leadership.reason);
    }, life.signal);
    if (!stop.aborted)
      throw new Error("could not renew the election Lease, and has stopped so that another replica can lead");
  } catch (error) {
    if (isRefusal(error))
      throw new InputError(`${error.message}; apply manifests/rbac/controller.yaml, or choose another --namespace`);
    if (!stop.aborted) throw error;
  } finally {
    life.abort();
    electionLife.abort();
  }
}
