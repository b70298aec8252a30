import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { foreignClusters } from "../src/api/resources.ts";
import { ShadowPodController } from "../src/control/shadows/pods.ts";
import { runShadowSlices } from "../src/control/shadows/slices.ts";
import { Cache, type Cluster } from "../src/kube/cache.ts";
import { Client } from "../src/kube/client.ts";
import { Credentials } from "../src/kube/credentials.ts";
import { Election } from "../src/kube/election.ts";
import { isRefusal } from "../src/kube/errors.ts";
import { InputError } from "../src/kube/input-error.ts";
import { createLog } from "../src/kube/log.ts";
import { Recorder } from "../src/kube/recorder.ts";
import { aborted, childOf } from "../src/kube/signals.ts";
import { servePages } from "../src/metrics/plain-server.ts";
import { homeConfig, versionOf } from "../src/settings/home.ts";
import { controllerUsage, type ControllerFlags } from "./controller/flags.ts";
import { parseArguments } from "./flags/parse.ts";

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(controllerUsage, args);
  const log = createLog(flags["klog.v"] >= 4 ? "debug" : "info");
  const credentials = new Credentials(homeConfig(flags.kubeconfig, flags.context, process.env, "--kubeconfig"));
  const connect = (signal: AbortSignal): Cluster => ({
    client: new Client("the cluster", { credentials, signal }),
    log,
  });
  const identity = process.env.POD_NAME || `${hostname()}-${randomBytes(4).toString("hex")}`;
  const life = childOf(stop);
  // The election's client outlives the stop signal, to release the Lease.
  const electionLife = new AbortController();
  try {
    const probes = { "/healthz": () => "ok", "/readyz": () => "ok" };
    if (flags["health-address"]) await servePages(flags["health-address"], "--health-address", probes, life.signal);
    await versionOf(connect(life.signal));
    const durationMs = flags["lease-duration"];
    const election = new Election(connect(electionLife.signal), {
      lease: { namespace: flags.namespace ?? (process.env.POD_NAMESPACE || "liqo"), name: "twinlet-controller" },
      identity,
      durationMs,
      renewDeadlineMs: (durationMs * 2) / 3,
      retryMs: durationMs / 5,
    });
    await election.run((term) => lead(connect(term), flags, identity), stop);
  } catch (error) {
    if (isRefusal(error))
      throw new InputError(`${error.message}; apply manifests/rbac/controller.yaml, or choose another --namespace`);
    if (!stop.aborted) throw error;
  } finally {
    life.abort();
    electionLife.abort();
  }
}

function lead(cluster: Cluster, flags: ControllerFlags, host: string): Promise<void> {
  const control = { ...cluster, recorder: new Recorder(cluster, { component: "twinlet-controller", host }) };
  const peers = new Cache(control, foreignClusters).start();
  new ShadowPodController(control, flags["shadow-pod-ctrl-workers"]);
  runShadowSlices(control, peers, flags["shadow-endpointslice-ctrl-workers"]);
  cluster.log.info("leading");
  return aborted(cluster.client.transport.signal);
}
