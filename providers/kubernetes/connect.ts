import { endpointOf } from "../../src/api/provider-identity.ts";
import type {
  BackendConnection,
  ConnectionContext,
  NodeAdditions,
  NodeBackend,
  NodeContext,
} from "../../src/backend/connection.ts";
import { probe } from "../../src/kube/probe.ts";
import { startRereading } from "../../src/kube/reread.ts";
import { providerAddressesOf, readProviderRanges, rereadRangesMs } from "../../src/network/pod-ranges.ts";
import { derive } from "../../src/util/live.ts";
import { followIdentity } from "./identity.ts";
import { watchMachines } from "./machines.ts";
import type { ProviderOptions } from "./options.ts";
import { KubernetesBackend } from "./pods/backend.ts";
import { watchQuotaRoom } from "./quota.ts";
import { ProviderSweep } from "./sweep.ts";
import { followConfig, type ConfigSource } from "./verified-config.ts";

export type ClusterOptions = Omit<ProviderOptions, keyof NodeContext | "provider" | "syncContext" | "networks">;

export function connect(context: ConnectionContext, source: ConfigSource, options: ClusterOptions): BackendConnection {
  const { home, networks, twinNamespaces } = context;
  const { credentials, config } = followConfig(context, source);
  const shared = context.connect("the provider", credentials, home.client.transport.signal);
  const { identity, refresh } = followIdentity(
    shared.client,
    () => ({ endpoint: endpointOf(config()), namespaces: twinNamespaces() }),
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
    const provider = context.connect("the provider", credentials, signal);
    const syncContext = derive(
      [translation, rules],
      () => ({ ...translation.value, rules: rules.value, ownNamespace: config().namespace ?? "default" }),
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
    const { tunnel, devices } = reflections;
    const { homeId } = translation.value;
    return {
      backend,
      access: backend.access,
      // A request also makes an idle client notice a new credential, and move its watches to that.
      ping: (withinMs) => probe(provider.client, withinMs),
      room: node.hasFixedCapacity ? undefined : watchQuotaRoom(provider, twins, node),
      sharesCapacity: !node.hasFixedCapacity,
      additions: derive(
        [syncContext, syncedKinds, identity, tunnel.status, tunnel.dnsProblem, devices.isOn],
        (): NodeAdditions => ({
          record: {
            provider: identity.value,
            kinds: syncedKinds.value,
            dnsProblem: tunnel.dnsProblem.value,
            hasDevices: devices.isOn.value || undefined,
            builtIn: syncContext.value.rules.builtIn,
            tunnel: tunnel.status.value && { namespace: node.tunnel.namespace },
          },
          tunnel: tunnel.status.value,
          hasStorage: !!syncContext.value.classes.storage,
        }),
        signal,
      ),
      sweepOf: (namespace, only) =>
        new ProviderSweep(provider.client, {
          homeId,
          nodeName,
          namespaces: [namespace],
          kinds: syncedKinds.value,
          only,
          keepsRelays: !!only && (!!tunnel.status.value || translation.value.mapping.isSharedTarget(namespace)),
        }),
      resync: () => reflections.enqueueAll(),
      withdraw: () => tunnel.withdraw(),
      tunnelMetrics: () => tunnel.metrics(),
      twinPhases: () => twins.cache.list().map(({ status }) => status?.phase ?? "Pending"),
    };
  };
  return { machines: watchMachines(shared, context.showsPools), refresh, addNode };
}
