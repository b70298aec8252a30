import { isIP } from "node:net";
import { labels } from "../api/names.ts";
import { ips } from "../api/resources.ts";
import type { Client } from "../kube/client.ts";
import { publishedServer } from "../kube/config/kubeconfig.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { configMaps, endpointSlices } from "../kube/resources.ts";
import type { HomeApi } from "../translate/network.ts";
import { hostOf, isLocal } from "../util/addresses.ts";

export interface HomeApiOptions {
  readonly host: string | undefined;
  readonly port: number | undefined;
  /** The port of the `kubernetes` Service, which Liqo's alias leads to. */
  readonly servicePort: number;
  /** Set where Liqo's fabric runs. */
  readonly liqoNamespace: string | undefined;
}

/** The address at which a pod on the provider can reach this cluster's API server, if there is one. */
export async function findHomeApi(client: Client, options: HomeApiOptions): Promise<HomeApi | undefined> {
  const { host, port, servicePort, liqoNamespace } = options;
  if (host) return at(host, port ?? servicePort);

  if (liqoNamespace) {
    const found = await ignoreStatus(
      client.list(ips, { namespace: liqoNamespace, labelSelector: `${labels.ipType}=api-server` }),
      403,
      404,
    );
    const aliases = found?.flatMap(({ status }) => status?.ip || []) ?? [];
    if (aliases.length > 0) return { host: "kubernetes.default", port: servicePort, aliases };
  }

  const info = await ignoreStatus(client.get(configMaps, { namespace: "kube-public", name: "cluster-info" }), 403);
  const server = publishedServer(info?.data?.kubeconfig ?? "");
  const url = server && URL.canParse(server) ? new URL(server) : undefined;
  if (url?.protocol === "https:" && isUsable(hostOf(url))) return at(hostOf(url), port ?? Number(url.port || 443));

  const slice = await ignoreStatus(client.get(endpointSlices, { namespace: "default", name: "kubernetes" }), 403);
  const address = slice?.endpoints?.flatMap(({ addresses }) => addresses).find(isUsable);
  return address ? at(address, port ?? slice?.ports?.[0]?.port ?? 443) : undefined;
}

/** On the provider, `kubernetes.default` is the provider's own server. A host name cannot be aliased, so it leads nowhere. */
function at(host: string, port: number): HomeApi {
  return { host, port, aliases: [isIP(host) ? host : "127.0.0.1"] };
}

export function isUsable(host: string): boolean {
  return !isLocal(host) && !/^kubernetes(\.default(\.svc(\..+)?)?)?\.?$/.test(host);
}
