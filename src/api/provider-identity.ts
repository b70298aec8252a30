import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { loadCa } from "../kube/config/material.ts";
import { digest } from "../kube/objects.ts";
import type { StringMap } from "../kube/types.ts";
import type { PluginAddress } from "./agent-record.ts";

/** Where a provider is reached. Two equal endpoints are one provider; two that differ may still be. */
export interface ProviderEndpoint {
  /** An API server's URL, or a plug-in's address. */
  readonly server: string;
  /** A hash of the CA and of all else that decides which server answers. */
  readonly route?: string | undefined;
}

/** What a Node records of its provider, so that an agent can tell it from another after the endpoint has changed. */
export interface ProviderIdentity extends ProviderEndpoint {
  /** By twin namespace, the UID of the ConfigMap kube-root-ca.crt, which Kubernetes keeps in every namespace. */
  readonly rootCaUids?: StringMap | undefined;
}

export function endpointOf({ server, proxyUrl, tlsServerName, ca, origin }: ClusterConfig): ProviderEndpoint {
  // A proxy's URL may hold a password, which not even a hash should publish.
  const proxy = proxyUrl && new URL(proxyUrl).host;
  return { server, route: digest([proxy, tlsServerName, ca && loadCa(ca, origin).trim()]) };
}

/** A short name for an endpoint, which an operator can type. */
export function fingerprintOf({ server, route }: ProviderEndpoint): string {
  return digest([server, route]);
}

export function pluginEndpoint(address: PluginAddress): ProviderEndpoint {
  return { server: "socket" in address ? `unix://${address.socket}` : address.hostPort };
}
