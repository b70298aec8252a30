import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import type { ListenAddress } from "../src/http/plain-server.ts";
import { homeConfig } from "../src/kube/cluster-facts.ts";
import type { ControllerContext } from "../src/kube/controller.ts";
import { runManager } from "../src/peering/manager.ts";
import { ShadowPodController } from "../src/peering/shadows/pods.ts";
import { runShadowSlices } from "../src/peering/shadows/slices.ts";
import { preparePeering } from "../src/peering/start.ts";
import type { Endpoint } from "../src/peering/webhooks/registration.ts";
import { InputError } from "../src/util/errors.ts";
import { createLog } from "../src/util/log.ts";
import { controllerUsage, type ControllerFlags } from "./controller/flags.ts";
import { wirePeering } from "./controller/peering.ts";
import { parseArguments } from "./flags/parse.ts";

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(controllerUsage, args);
  const webhooks = webhooksIn(flags);
  const config = homeConfig(flags.kubeconfig, flags.context, process.env, "--kubeconfig");
  const namespace = flags.namespace ?? (process.env.POD_NAMESPACE || "liqo");

  const prepare = async (control: ControllerContext): Promise<() => void> => {
    const peering = webhooks && (await wirePeering(control, flags, namespace, config));
    const replicator = flags["enable-replicator"] ? await import("../src/replicator/start.ts") : undefined;
    const startReplicator = await replicator?.prepareReplication(control, {
      namespace,
      allowedCommands: flags["allow-credential-plugin"],
      certificateLifetimeMs: flags["replicator-certificate-lifetime"],
    });
    const moreHooks = replicator ? [replicator.replicatorHook(control.client, namespace)] : [];
    const startPeering = peering && (await preparePeering(peering, webhooks.endpoint, webhooks.address, moreHooks));
    return () => {
      new ShadowPodController(control, flags["shadow-pod-ctrl-workers"]);
      runShadowSlices(control, flags["shadow-endpointslice-ctrl-workers"], peering?.caches.peers);
      startPeering?.();
      startReplicator?.();
    };
  };
  await runManager(
    {
      config,
      namespace,
      identity: process.env.POD_NAME || `${hostname()}-${randomBytes(4).toString("hex")}`,
      log: createLog(flags["klog.v"] >= 4 ? "debug" : "info"),
      healthAddress: flags["health-address"],
      metricsAddress: flags["metrics-address"],
      leaseDurationMs: flags["lease-duration"],
      prepare,
    },
    stop,
  );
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
