import type { ClusterConfig } from "../../kube/config/cluster-config.ts";
import { loadCa } from "../../kube/config/material.ts";
import { isLoopback } from "../../util/addresses.ts";

export interface Guest {
  readonly name: string;
  readonly namespace: string;
  readonly token: string;
  /** In place of the address that the administrator uses. */
  readonly server?: string | undefined;
}

/** Copies only the administrator's settings that identify the server, because a proxy's URL may hold a password. */
export function guestKubeconfig(admin: ClusterConfig, { name, namespace, token, server }: Guest): object {
  // Only the certificates are copied, because a CA file may hold a private key too.
  const certificates =
    admin.ca && loadCa(admin.ca, admin.origin).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
  const cluster = {
    server: server ?? admin.server,
    ...(certificates && { "certificate-authority-data": btoa(`${certificates.join("\n")}\n`) }),
    ...(admin.tlsServerName && { "tls-server-name": admin.tlsServerName }),
    ...(admin.insecureSkipTlsVerify && { "insecure-skip-tls-verify": true }),
  };
  const context = `${name}@${namespace}`;
  return {
    apiVersion: "v1",
    kind: "Config",
    clusters: [{ name: context, cluster }],
    users: [{ name: context, user: { token } }],
    contexts: [{ name: context, context: { cluster: context, user: context, namespace } }],
    "current-context": context,
  };
}

/** What may keep that kubeconfig from working, or from being safe, elsewhere. */
export function kubeconfigWarnings(admin: ClusterConfig, server: string | undefined): string[] {
  const isLocal = isLoopback(new URL(admin.server));
  return [
    isLocal && !server && `${admin.server} is an address on this machine; give --server for a guest elsewhere`,
    admin.proxyUrl && "your kubeconfig's proxy-url is left out of the guest's",
    admin.insecureSkipTlsVerify && "like your kubeconfig, the guest's does not verify the server's certificate",
  ].filter((warning) => typeof warning === "string" && warning !== "") as string[];
}
