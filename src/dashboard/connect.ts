import { Client } from "../kube/client.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { Credentials } from "../kube/config/credentials.ts";
import { hasCode } from "../kube/errors.ts";
import { probe } from "../kube/probe.ts";
import { messageOf } from "../util/errors.ts";
import { Live } from "../util/live.ts";
import { createLog } from "../util/log.ts";
import { every } from "../util/time.ts";
import { Catalog } from "./catalog.ts";
import { OverviewCache } from "./overview/cache.ts";
import type { ConnectionStatus } from "./protocol.ts";
import type { RequestContext } from "./request.ts";

/** Starts the watches and the health probe that all pages share. They run until the signal aborts. */
export function connectDashboard(config: () => ClusterConfig, readOnly: boolean, signal: AbortSignal): RequestContext {
  const { context = "in-cluster", server, namespace } = config();
  const credentials = new Credentials(config);
  const client = new Client("the cluster", { credentials, signal, timeoutMs: 30_000, deadConnectionMs: 10_000 });
  const cluster = { client, log: createLog() };
  const connection = new Live<ConnectionStatus>({ context, server: new URL(server).host, namespace, readOnly });
  const check = async (): Promise<void> => {
    const lost = await probe(client, 5000, { needsUser: true }).then(() => undefined, whyLost);
    connection.set({ ...connection.value, lost });
  };
  void check().then(() => every(2000, signal, check));
  const catalog = new Catalog(cluster);
  return { ...cluster, signal, connection, catalog, overview: new OverviewCache(cluster, connection).start(catalog) };
}

function whyLost(error: unknown): string | undefined {
  // A cluster that forbids or throttles the probe is up, and its watches go on.
  if (hasCode(error, 403, 429)) return undefined;
  return hasCode(error, 401) ? "it does not accept the kubeconfig's credential" : messageOf(error);
}
