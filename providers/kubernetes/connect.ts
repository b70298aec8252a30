import { warnOnNode } from "../../src/api/node-events.ts";
import { endpointOf } from "../../src/api/provider-identity.ts";
import type {
  BackendConnection,
  ConnectionContext,
  NodeAdditions,
  NodeBackend,
  NodeContext,
} from "../../src/backend/connection.ts";
import type { ClusterConfig } from "../../src/kube/config/cluster-config.ts";
import { probe } from "../../src/kube/probe.ts";
import { startRereading } from "../../src/kube/reread.ts";
import { nodes } from "../../src/kube/resources.ts";
import { providerAddressesOf, readProviderRanges, rereadRangesMs } from "../../src/network/pod-ranges.ts";
import { whyOtherProvider } from "../../src/node/ownership.ts";
import { derive } from "../../src/util/live.ts";
import { clusterProvider, followIdentity } from "./identity.ts";
import type { ProviderOptions } from "./options.ts";
import { KubernetesBackend } from "./pods/backend.ts";
import { quotaCapacity } from "./quota.ts";
import { ProviderSweep } from "./sweep.ts";
import { VerifiedConfig } from "./verified-config.ts";

export type ClusterOptions = Omit<ProviderOptions, keyof NodeContext | "provider" | "syncContext" | "networks">;

/** `verified` is known to lead to the nodes' own provider. `read` gives the latest kubeconfig, which may not. */
export function connect(
  context: ConnectionContext,
  { verified, read }: { verified: ClusterConfig; read: () => ClusterConfig },
  options: ClusterOptions,
): BackendConnection {
  const { home, networks, twinNamespaces } = context;
  const config = followConfig(context, verified, read);
  const shared = context.connect("the provider", config.credentials, home.client.transport.signal);
  const { identity, refresh } = followIdentity(
    shared.client,
    () => ({ endpoint: endpointOf(config.accepted), namespaces: twinNamespaces() }),
    context.recorded.provider,
  );
  startRereading(shared, {
    name: "provider ranges",
    intervalMs: rereadRangesMs,
    read: async () =>
      networks.providerRanges.set(await readProviderRanges(shared.client, twinNamespaces(), networks.home.value)),
    problem: "cannot read the provider's pod ranges",
    warnAt: 5,
    eager: true,
  });

  const addNode = (node: NodeContext): NodeBackend => {
    const { name: nodeName, translation, rules } = node;
    const { signal } = node.home.client.transport;
    // The node has a client of its own, so that losing its election Lease ends its requests and no other node's.
    const provider = context.connect("the provider", config.credentials, signal);
    const syncContext = derive(
      [translation, rules],
      () => ({ ...translation.value, rules: rules.value, ownNamespace: config.accepted.namespace ?? "default" }),
      signal,
    );
    const backend = new KubernetesBackend({ ...node, ...options, provider, syncContext, networks });
    const { twins, reflections } = backend;
    const report = networks.overlap.watchTwins(
      () => twins.cache.list(),
      (twin) => providerAddressesOf(twin, networks.home.value),
      signal,
    );
    twins.cache.onChange(({ object, previous, removed }) => {
      if (!removed && object.status?.podIP !== previous?.status?.podIP) report(object);
    });
    const { syncedKinds } = reflections.custom;
    const { homeId } = translation.value;
    return {
      backend,
      access: backend.access,
      // A request also makes an idle client notice a new credential, and move its watches to that.
      ping: (withinMs) => probe(provider.client, withinMs),
      capacity: node.hasFixedCapacity ? undefined : quotaCapacity(provider, twins, translation),
      sharesCapacity: !node.hasFixedCapacity,
      additions: derive(
        [syncContext, syncedKinds, identity],
        (): NodeAdditions => ({
          record: { provider: identity.value, kinds: syncedKinds.value, builtIn: syncContext.value.rules.builtIn },
          hasStorage: !!syncContext.value.classes.storage,
        }),
        signal,
      ),
      sweepOf: (namespace) =>
        new ProviderSweep(provider.client, { homeId, nodeName, namespaces: [namespace], kinds: syncedKinds.value }),
      resync: () => reflections.enqueueAll(),
      twinPhases: () => twins.cache.list().map(({ status }) => status?.phase ?? "Pending"),
    };
  };
  return { refresh, addNode };
}

/** Takes a kubeconfig with a new endpoint only if it leads to the provider of every node on the connection. */
function followConfig(context: ConnectionContext, verified: ClusterConfig, read: () => ClusterConfig): VerifiedConfig {
  const { home } = context;
  let lastRefusal = "";
  return new VerifiedConfig(verified, {
    read,
    async verify(config) {
      for (const { name, stored } of context.nodes) {
        const node = (await home.client.get(nodes, { name })) ?? stored;
        const refusal = node && (await whyOtherProvider(home.client, node, clusterProvider(home, config)));
        if (refusal) return refusal;
      }
    },
    onRefused(message) {
      if (message !== lastRefusal) home.log.warn(message);
      lastRefusal = message;
      for (const { name, recorder } of context.nodes) warnOnNode(recorder, name, "OtherProvider", message);
    },
  });
}
