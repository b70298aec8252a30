import { KubernetesProvider } from "../../providers/kubernetes/provider.ts";
import { quotaCapacity } from "../../providers/kubernetes/quota.ts";
import { ProviderSweep } from "../../providers/kubernetes/sweep.ts";
import type { Cluster } from "../../src/kube/cache.ts";
import type { ClusterConfig } from "../../src/kube/cluster-config.ts";
import { derive } from "../../src/kube/live.ts";
import type { BackEnd, Ground, NodeFacts } from "./back-end.ts";
import { providerSettings } from "./peering.ts";
import type { Agent } from "./term.ts";

export function clusterBackEnd(agent: Agent, ground: Ground, remote: Cluster, config: () => ClusterConfig): BackEnd {
  const { flags, homeId, nodeName, rules } = agent;
  const { settings } = agent.source;
  const { peering } = ground;
  const { signal } = ground.home.client.transport;
  const setting = derive(
    [peering, rules],
    () => ({ ...peering.value, rules: rules.value, ownNamespace: config().namespace ?? "default" }),
    signal,
  );
  const provider = new KubernetesProvider({ ...ground, provider: remote, setting, ...providerSettings(flags) });
  const room = settings.value.node.capacity ? undefined : quotaCapacity(remote, provider.twins, peering);
  const { syncedKinds } = provider.reflections.custom;
  return {
    provider,
    access: provider.access,
    capacity: room ?? derive([settings], () => settings.value.node.capacity, signal),
    capacityIsGrant: !room,
    facts: derive<NodeFacts>(
      [setting, syncedKinds],
      () => ({
        record: { kinds: syncedKinds.value, builtIn: setting.value.rules.builtIn },
        hasStorage: !!setting.value.classes.storage,
      }),
      signal,
    ),
    sweepOf: (place) =>
      new ProviderSweep(remote.client, { homeId, nodeName, namespaces: [place], kinds: syncedKinds.value }),
    recheckAll: () => provider.reflections.recheckAll(),
    twinPhases: () => provider.twins.cache.list().map(({ status }) => status?.phase ?? "Pending"),
  };
}
