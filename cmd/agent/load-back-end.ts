import type { Agent } from "../../src/agent/leader.ts";
import { claimNode, whyNotItsProvider, type ProviderAccess } from "../../src/agent/ownership.ts";
import { PinnedConfig } from "../../src/agent/pinned-config.ts";
import type { SettingsSource } from "../../src/agent/settings/settings.ts";
import { warnOnNode } from "../../src/api/node-events.ts";
import type { BackEnd, BackEndContext } from "../../src/backend/connection.ts";
import type { Cluster } from "../../src/kube/cache.ts";
import type { Credentials } from "../../src/kube/config/credentials.ts";
import { Recorder } from "../../src/kube/recorder.ts";
import { nodes } from "../../src/kube/resources.ts";
import type { Node } from "../../src/kube/types.ts";
import type { AgentOptions } from "./options.ts";

export function accessOf(
  { plugin }: AgentOptions,
  { providerConfig }: Pick<SettingsSource, "providerConfig">,
): ProviderAccess {
  if (plugin) return { plugin };
  if (!providerConfig) throw new Error("the agent has neither a plug-in nor a provider's kubeconfig");
  return { config: providerConfig() };
}

/** Checks that the Node is still this agent's, which a standby learnt long ago, and loads only the back end in use. */
export async function loadBackEnd(
  agent: Agent,
  home: Cluster,
  node: Node | undefined,
  connect: (name: string, credentials: Credentials, signal: AbortSignal) => Cluster,
): Promise<(context: BackEndContext) => BackEnd> {
  const { source, nodeName, tenantNamespace } = agent;
  const access = accessOf(agent, source);
  await claimNode(home, node, tenantNamespace, access);
  if ("plugin" in access) {
    const { pluginBackEnd } = await import("../../providers/grpc/client/connect.ts");
    return (context) => pluginBackEnd(agent, context, access.plugin);
  }

  const { clusterBackEnd } = await import("../../providers/kubernetes/connect.ts");
  const recorder = new Recorder(home, { component: "twinlet", host: nodeName });
  let lastRefusal = "";
  const pinned = new PinnedConfig(access.config, {
    read: source.providerConfig ?? (() => access.config),
    examine: async (config) => {
      const current = (await home.client.get(nodes, { name: nodeName })) ?? node;
      return current && whyNotItsProvider(home, current, { config });
    },
    onRefused: (message) => {
      if (message !== lastRefusal) home.log.warn(message);
      lastRefusal = message;
      warnOnNode(recorder, nodeName, "OtherProvider", message);
    },
  });
  const remote = connect("the provider", pinned.credentials, home.client.transport.signal);
  return (context) => clusterBackEnd(agent, context, remote, () => pinned.accepted);
}
