import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { names } from "../src/api/peering-names.ts";
import { foreignClusters } from "../src/api/resources.ts";
import { Rejection } from "../src/http/call.ts";
import { servePages, type ListenAddress } from "../src/http/plain-server.ts";
import { Cache, type Cluster } from "../src/kube/cache.ts";
import { Client } from "../src/kube/client.ts";
import { homeConfig, versionOf } from "../src/kube/cluster-facts.ts";
import { Credentials } from "../src/kube/config/credentials.ts";
import { Election } from "../src/kube/election.ts";
import { isRefusal } from "../src/kube/errors.ts";
import { Recorder } from "../src/kube/recorder.ts";
import { ShadowPodController } from "../src/peering/shadows/pods.ts";
import { runShadowSlices } from "../src/peering/shadows/slices.ts";
import { startControlPlane } from "../src/peering/start.ts";
import type { Endpoint } from "../src/peering/webhooks/registration.ts";
import { InputError } from "../src/util/errors.ts";
import { createLog } from "../src/util/log.ts";
import { aborted, childOf } from "../src/util/signals.ts";
import { controllerUsage, type ControllerFlags } from "./controller/flags.ts";
import { planeFor } from "./controller/plane.ts";
import { parseArguments } from "./flags/parse.ts";

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(controllerUsage, args);
  const webhooks = webhooksIn(flags);
  const log = createLog(flags["klog.v"] >= 4 ? "debug" : "info");
  const config = homeConfig(flags.kubeconfig, flags.context, process.env, "--kubeconfig");
  const credentials = new Credentials(config);
  const connect = (signal: AbortSignal): Cluster => ({
    client: new Client("the cluster", { credentials, signal }),
    log,
  });
  const identity = process.env.POD_NAME || `${hostname()}-${randomBytes(4).toString("hex")}`;
  const namespace = flags.namespace ?? (process.env.POD_NAMESPACE || "liqo");
  const life = childOf(stop);
  // The election's client outlives the stop signal, to release the Lease.
  const electionLife = new AbortController();
  try {
    let isReady = false;
    const ready = (): string => {
      if (!isReady) throw new Rejection(503, "starting");
      return "ok";
    };
    if (flags["health-address"])
      await servePages(
        flags["health-address"],
        "--health-address",
        { "/healthz": () => "ok", "/readyz": ready },
        life.signal,
      );
    let leads = false;
    if (flags["metrics-address"]) {
      const { controllerMetrics } = await import("../src/http/metrics.ts");
      const pages = { "/metrics": controllerMetrics(() => leads) };
      await servePages(flags["metrics-address"], "--metrics-address", pages, life.signal);
    }
    const cluster = connect(life.signal);
    await versionOf(cluster);
    const control = {
      ...cluster,
      recorder: new Recorder(cluster, { component: "twinlet-controller", host: identity }),
    };
    const plane = webhooks && (await planeFor(control, flags, namespace, config));
    const replication = flags["enable-replicator"] ? await import("../src/replicator/start.ts") : undefined;
    const leadReplication = await replication?.prepareReplication(control, {
      namespace,
      allowedCommands: flags["allow-credential-plugin"],
      certificateLifetimeMs: flags["replicator-certificate-lifetime"],
    });
    const moreHooks = replication ? [replication.replicatorHook(control.client, namespace)] : [];
    const leadPlane = plane && (await startControlPlane(plane, webhooks.endpoint, webhooks.address, moreHooks));
    isReady = true;

    const durationMs = flags["lease-duration"];
    const election = new Election(connect(electionLife.signal), {
      lease: { namespace, name: names.controllerLease },
      identity,
      durationMs,
      renewDeadlineMs: (durationMs * 2) / 3,
      retryMs: durationMs / 5,
    });
    // The controllers share their caches with the webhooks, so the end of a term is the end of the process.
    await election.run(async (term) => {
      new ShadowPodController(control, flags["shadow-pod-ctrl-workers"]);
      runShadowSlices(
        control,
        plane?.world.peers ?? new Cache(control, foreignClusters).start(),
        flags["shadow-endpointslice-ctrl-workers"],
      );
      leadPlane?.();
      leadReplication?.();
      leads = true;
      log.info("leading");
      await aborted(term);
      life.abort(term.reason);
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

function webhooksIn(flags: ControllerFlags): { endpoint: Endpoint; address: ListenAddress } | undefined {
  const { "webhook-url": url, "webhook-service": service, "webhook-address": address } = flags;
  if (url && service)
    throw new InputError("--webhook-url is for outside a cluster and --webhook-service for inside; give one");
  if (url)
    return { endpoint: { url }, address: address ?? { host: undefined, port: Number(new URL(url).port || 443) } };
  if (service) return { endpoint: { service }, address: address ?? { host: undefined, port: 9443 } };
  if (flags["cluster-id"])
    throw new InputError("--cluster-id is for peering, which needs --webhook-url or --webhook-service");
  return undefined;
}
