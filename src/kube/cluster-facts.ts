import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { existsSync, readFileSync } from "node:fs";
import { homedir, networkInterfaces } from "node:os";
import { delimiter, join } from "node:path";
import { hostOf, isLocal } from "../util/addresses.ts";
import { InputError } from "../util/errors.ts";
import type { Cluster } from "./cache.ts";
import type { ClusterConfig } from "./config/cluster-config.ts";
import { inClusterConfig, kubeconfigSource } from "./config/kubeconfig.ts";
import { ignoreStatus } from "./errors.ts";
import { whenReachable } from "./reach.ts";
import { namespaces } from "./resources.ts";

/** The consumer's kubeconfig: the flag, else KUBECONFIG, else the pod's service account, else kubectl's default file. */
export function homeConfig(
  path: string | undefined,
  context: string | undefined,
  env: NodeJS.ProcessEnv,
  flag = "--home-kubeconfig",
): () => ClusterConfig {
  const named = path || env.KUBECONFIG;
  const exists = named?.split(delimiter).some((file) => existsSync(file));
  // Liqo's agent falls back on its pod's account when the named file is missing, and deployments rely on that.
  const inCluster = exists ? undefined : inClusterConfig(env);
  if (inCluster) return () => inCluster;
  const fallback = join(homedir(), ".kube", "config");
  if (!named && !existsSync(fallback)) {
    throw new InputError(`found no kubeconfig for this cluster; pass ${flag} or set KUBECONFIG`);
  }
  return kubeconfigSource(named || fallback, context);
}

export async function versionOf(home: Cluster): Promise<string> {
  const request = { method: "GET", path: "/version", urgentWithinMs: 10_000 } as const;
  return (await whenReachable(home, () => home.client.request<{ gitVersion: string }>(request))).gitVersion;
}

export async function clusterIdOf(home: Cluster): Promise<string> {
  const namespace = await whenReachable(home, () =>
    ignoreStatus(home.client.get(namespaces, { name: "kube-system" }), 403),
  );
  if (namespace?.metadata.uid) return namespace.metadata.uid;
  throw new InputError(
    "may not read the namespace kube-system, whose UID identifies this cluster; grant that, or pass --home-cluster-id",
  );
}

/** The cluster's DNS domain, as a kubelet has put it in this pod's search path. */
export function ownClusterDomain(file = "/etc/resolv.conf"): string | undefined {
  return existsSync(file) ? /^search\s.*?\ssvc\.(\S+?)\.?(?:\s|$)/m.exec(readFileSync(file, "utf8"))?.[1] : undefined;
}

/** The address of this machine that the API server is most likely to reach: the one that we reach it from. */
export async function ownAddress({ server, proxyUrl }: ClusterConfig): Promise<string> {
  const routed = await sourceAddressFor(hostOf(new URL(proxyUrl ?? server))).catch(() => undefined);
  if (routed && !isLocal(routed)) return routed;
  // A cluster behind a local port, such as kind's, runs in a container or machine with a loopback of its own.
  const external = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return external.find(({ internal, family }) => !internal && family === "IPv4")?.address ?? "127.0.0.1";
}

/** Connecting a UDP socket picks a route and sends nothing. */
async function sourceAddressFor(host: string): Promise<string> {
  const { address, family } = await lookup(host);
  const socket = createSocket(family === 6 ? "udp6" : "udp4");
  try {
    await new Promise<void>((resolve, reject) =>
      socket.once("error", reject).once("connect", resolve).connect(443, address),
    );
    return socket.address().address;
  } finally {
    socket.close();
  }
}
