import { warnOnNode } from "../../src/api/node-events.ts";
import { endpointOf, fingerprintOf } from "../../src/api/provider-identity.ts";
import type { ConnectionContext } from "../../src/backend/connection.ts";
import type { ClusterConfig } from "../../src/kube/config/cluster-config.ts";
import { Credentials } from "../../src/kube/config/credentials.ts";
import { nodes } from "../../src/kube/resources.ts";
import { whyOtherProvider } from "../../src/node/ownership.ts";
import { messageOf } from "../../src/util/errors.ts";
import { clusterProvider } from "./identity.ts";

export interface ConfigSource {
  /** Known to lead to the nodes' own provider. */
  readonly verified: ClusterConfig;
  /** Gives the latest kubeconfig, which may lead elsewhere. */
  readonly read: () => ClusterConfig;
}

/** Follows the provider's kubeconfig, but takes a new server or CA only once it is known to be the same provider. */
export function followConfig(
  { home, nodes: leading }: ConnectionContext,
  { verified, read }: ConfigSource,
): { credentials: Credentials; config: () => ClusterConfig } {
  let isVerifying = false;
  let lastMessage = "";
  const whyRefused = async (config: ClusterConfig): Promise<string | undefined> => {
    for (const { name, stored } of leading) {
      const node = (await home.client.get(nodes, { name })) ?? stored;
      const refusal = node && (await whyOtherProvider(home.client, node, clusterProvider(home, config)));
      if (refusal) return refusal;
    }
  };
  const verify = async (config: ClusterConfig): Promise<void> => {
    isVerifying = true;
    const refusal = await whyRefused(config).catch(
      (error: unknown) => `cannot tell whether ${config.server} is this node's provider: ${messageOf(error)}`,
    );
    isVerifying = false;
    if (!refusal) {
      verified = config;
      return credentials.invalidate();
    }
    const message = `The changed kubeconfig is not used: ${refusal}`;
    if (message !== lastMessage) home.log.warn(message);
    lastMessage = message;
    for (const { name, recorder } of leading) warnOnNode(recorder, name, "OtherProvider", message);
  };
  // The credentials call this every few seconds, so a refused kubeconfig is verified again.
  const credentials = new Credentials(() => {
    const latest = read();
    if (latest === verified || isSameEndpoint(latest, verified)) verified = latest;
    else if (!isVerifying) void verify(latest);
    return verified;
  });
  return { credentials, config: () => verified };
}

function isSameEndpoint(a: ClusterConfig, b: ClusterConfig): boolean {
  try {
    return fingerprintOf(endpointOf(a)) === fingerprintOf(endpointOf(b));
  } catch {
    // A CA file is half written or gone, so the provider must be asked.
    return false;
  }
}
