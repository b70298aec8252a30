import { pluginProvider } from "../../providers/grpc/client/identity.ts";
import type { ClusterOptions } from "../../providers/kubernetes/connect.ts";
import type { GivenProvider, Provider, ProviderAccess } from "../../src/backend/connection.ts";
import { kindSettings } from "../../src/kinds/table.ts";
import type { Cluster } from "../../src/kube/cache.ts";
import type { ClusterConfig } from "../../src/kube/config/cluster-config.ts";
import type { AgentFlags } from "./flags.ts";

// Picks the back end. Each is loaded on use, so that an agent holds the code of only one.

export async function identifyProvider(home: Cluster, access: ProviderAccess): Promise<GivenProvider> {
  if (access.plugin) return pluginProvider(home, access.plugin);
  const { clusterProvider } = await import("../../providers/kubernetes/identity.ts");
  return clusterProvider(home, configOf(access)());
}

export async function loadProvider(home: Cluster, access: ProviderAccess, flags: AgentFlags): Promise<Provider> {
  const { plugin: address } = access;
  const options = backendOptions(flags);
  if (address) {
    const plugin = { ...options, address, callWithinMs: flags["provider-timeout"], capacity: flags.capacity };
    return {
      ...pluginProvider(home, address),
      connect: async (context) => (await import("../../providers/grpc/client/connect.ts")).connect(context, plugin),
    };
  }
  const { clusterProvider } = await import("../../providers/kubernetes/identity.ts");
  const config = { verified: configOf(access)(), read: configOf(access) };
  return {
    ...clusterProvider(home, config.verified, { waits: true }),
    connect: async (context) =>
      (await import("../../providers/kubernetes/connect.ts")).connect(context, config, options),
  };
}

function configOf({ providerConfig }: ProviderAccess): () => ClusterConfig {
  if (!providerConfig) throw new Error("the agent has neither a plug-in nor a provider's kubeconfig");
  return providerConfig;
}

export function backendOptions(flags: AgentFlags): ClusterOptions {
  return {
    kinds: kindSettings(flags),
    backend: flags["pod-backend"],
    unprotectedPods: flags["unprotected-pods"],
    storageClass: flags["virtual-storage-class-name"],
    patienceMs: flags["twin-patience"],
  };
}
